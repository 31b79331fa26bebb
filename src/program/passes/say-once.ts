import { Numbering } from "../collections";
import type { Expression, Member, Statement, Variable } from "../program";
import { type Constant, type Draft, mapClasses } from "../shaped";
import { calledName, reference, uses } from "../walk";

/** Keeps the first of equal comments. */
export function dropRepeatedComments<Source>(draft: Draft<Source>): Draft<Source> {
  const said = new Set<string | undefined>();
  const once = <Code extends Statement | Member<Source>>(code: Code): Code => {
    const comment = said.has(code.comment) ? undefined : code.comment;
    said.add(code.comment);
    return "body" in code ? { ...code, comment, body: code.body.map(once) } : { ...code, comment };
  };
  return mapClasses(draft, (each) => ({
    ...each,
    members: each.members.map(once),
    body: each.body.map(once),
  }));
}

/** Makes a constant of an initialiser that several members have. */
export function shareInitialisers<Source>(draft: Draft<Source>): Draft<Source> {
  const kinds = new Numbering<string>();
  const kindOf = (path: readonly string[], value: Expression): number | undefined =>
    path.at(-1) === "initial" && calledName(value) && uses(value).length === 0
      ? kinds.of(JSON.stringify(value))
      : undefined;
  const seen = new Set<number>();
  const shared = new Map<number | undefined, Constant>();
  for (const member of [...draft.classes, draft.model].flatMap(({ members }) => members)) {
    for (const [path, value] of member.assignments ?? []) {
      const kind = kindOf(path, value);
      if (kind === undefined || shared.has(kind)) continue;
      const variable: Variable = {
        type: "function",
        hint: `${calledName(value)}/${path.at(-2) ?? ""}_init`,
      };
      if (seen.has(kind)) shared.set(kind, { variable, value, exported: false });
      seen.add(kind);
    }
  }
  const using = (member: Member<Source>): Member<Source> => ({
    ...member,
    assignments: member.assignments?.map(([path, value]) => {
      const constant = shared.get(kindOf(path, value));
      return [path, constant ? reference(constant.variable) : value];
    }),
  });
  const changed = mapClasses(draft, (each) => ({ ...each, members: each.members.map(using) }));
  return { ...changed, constants: [...draft.constants, ...shared.values()] };
}
