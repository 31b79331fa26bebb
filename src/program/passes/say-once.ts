import { groupBy } from "../collections";
import type { Expression, Member, Statement, Variable } from "../program";
import { type Constant, type Draft, mapClasses } from "../shaped";
import {
  calledName,
  isOption,
  reference,
  rewriteMember,
  rewriteStatement,
  uses,
  visit,
} from "../walk";
import { rewriteExpression } from "../walk";
import { codeOf } from "./gather-options";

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

/** A part of a call that can stand at the top of the file. */
interface Extract {
  readonly hint: string;
  readonly value: Expression;
  /** The call, with the constant in that part's place. */
  using(constant: Expression): Expression;
}

/** Makes constants of the initialisers and the groups of options that several modules have. */
export function shareArguments<Source>(draft: Draft<Source>): Draft<Source> {
  return [initialiser, optionGroup].reduce(share, draft);
}

function share<Source>(
  draft: Draft<Source>,
  extract: (expression: Expression) => Extract | undefined,
): Draft<Source> {
  const found: Extract[] = [];
  for (const code of [...draft.classes, draft.model].flatMap(codeOf)) {
    visit(code, { after: (part) => (found.push(...[extract(part) ?? []].flat()), part) });
  }
  const keyOf = ({ value }: Extract): string => JSON.stringify(value);
  const constants = new Map<string, Constant>();
  for (const [key, [{ hint, value }, ...others]] of groupBy(found, keyOf)) {
    // A group of options shortens even a single call.
    const isGroup = value.kind === "record";
    if (others.length === 0 && !isGroup) continue;
    const variable: Variable = { type: "function", hint };
    constants.set(key, { variable, value, exported: false });
  }
  if (constants.size === 0) return draft;
  const after = (part: Expression): Expression => {
    const extracted = extract(part);
    const constant = extracted && constants.get(keyOf(extracted));
    return constant ? extracted.using(reference(constant.variable)) : part;
  };
  const changed = mapClasses(draft, (each) => ({
    ...each,
    members: each.members.map((member) => rewriteMember(member, { after })),
    body: each.body.map((statement) => rewriteStatement(statement, { after })),
    result: rewriteExpression(each.result, { after }),
  }));
  return { ...changed, constants: [...draft.constants, ...constants.values()] };
}

function initialiser(value: Expression): Extract | undefined {
  const name = calledName(value)?.match(/^init\.(\w+)$/)?.[1];
  if (!name || value.kind !== "call") return undefined;
  if (uses(value).length > 0) return undefined;
  return { hint: `${name}/weight_init`, value, using: (constant) => constant };
}

/** The options that say how a net treats its edges, or how it normalises. */
function optionGroup(call: Expression): Extract | undefined {
  if (call.kind !== "call" && call.kind !== "new") return undefined;
  const options = call.args.at(-1);
  if (options?.kind !== "record" || options.spread) return undefined;
  const isNorm = calledName(call) === "BatchNorm";
  const entries = options.entries.filter(
    ([key, { kind }]) => kind === "literal" && (isNorm || isOption(key, "padding", "maskPadding")),
  );
  if (entries.length < 2) return undefined;
  const padding = entries.find(([key]) => isOption(key, "padding"))?.[1];
  const rest = options.entries.filter((entry) => !entries.includes(entry));
  const using = (spread: Expression): Expression => {
    const last: Expression = rest.length > 0 ? { kind: "record", entries: rest, spread } : spread;
    return { ...call, args: [...call.args.slice(0, -1), last] };
  };
  const hint = padding?.kind === "literal" ? `${padding.value}_padding` : "batch_norm_options";
  return { hint, value: { kind: "record", entries }, using };
}
