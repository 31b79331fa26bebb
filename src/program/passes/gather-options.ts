import { append, dependenciesFirst, groupBy } from "../collections";
import { isBaseDim, sizeOf } from "../dims";
import type { Expression, FunctionDefinition, Variable } from "../program";
import { type Revise, revising } from "../revise";
import { type Constant, type Definition, type Draft, mapClasses, routinesOf } from "../shaped";
import type { ModuleClass } from "../shaped";
import type { Code, Rewriter } from "../walk";
import { reference, rewriteExpression, rewriteMember, rewriteStatement, uses } from "../walk";
import { commonWords, lastWords, parentPath, withoutNumbers, wordsOf } from "../words";

export const assumedSize = "Assumed: the net dict gives no size.";

export function codeOf(source: ModuleClass): Code[] {
  return [
    ...source.members,
    ...routinesOf(source).flatMap(({ body, result }) => [...body, result]),
  ];
}

function functionCode({ implementation }: FunctionDefinition): Code[] {
  return implementation.kind === "body" ? [...implementation.body, implementation.result] : [];
}

/** Makes an option of each literal that is a setting: one for each setting and value. */
export function gatherSettings<Source>(draft: Draft<Source>): Draft<Source> {
  return revising(draft, withSettings);
}

function withSettings<Source>(draft: Draft<Source>, revise: Revise): Draft<Source> {
  const settings = new Map<string, Definition & { setting: string }>();
  const layers = new Map<Variable, string[]>();
  const inLayer = (layer = ""): Rewriter => ({
    leaf(leaf) {
      if (leaf.kind !== "literal" || !leaf.setting || typeof leaf.value !== "number") return leaf;
      const { setting, value } = leaf;
      const key = `${setting}=${value}`;
      if (!settings.has(key)) {
        const variable: Variable = { type: "number", hint: setting };
        settings.set(key, { variable, setting, value: { kind: "literal", value } });
      }
      const { variable } = settings.get(key)!;
      append(layers, variable, layer);
      return reference(variable);
    },
  });
  const gathered = mapClasses(draft, (each) => ({
    ...each,
    members: each.members.map((member) => rewriteMember(member, inLayer(member.layer))),
    body: each.body.map((statement) =>
      rewriteStatement(
        "body" in statement
          ? { ...statement, body: statement.body.map((s) => rewriteStatement(s, inLayer(s.layer))) }
          : statement,
        inLayer(statement.layer),
      ),
    ),
    result: rewriteExpression(each.result, inLayer()),
  }));
  for (const [setting, rivals] of groupBy(settings.values(), (each) => each.setting)) {
    if (rivals.length === 1) continue;
    for (const { variable } of rivals) {
      const shared = withoutNumbers(commonWords(layers.get(variable)!.map(lastWords)));
      const own = wordsOf(setting);
      const words = [...shared.filter((each) => !own.includes(each)).slice(-2), ...own];
      const [first] = layers.get(variable)!;
      const parent = parentPath(first);
      // What tells it from a rival, if the words do not: its subnetwork, or else its first layer.
      revise(variable, { hint: `${parent || first}/${words.join("_")}` });
    }
  }
  return { ...gathered, options: [...draft.options, ...settings.values()] };
}

/**
 * Sorts the dims, all constants so far, into constants, options and those that follow the options.
 * Drops the dims, options and functions that nothing uses.
 */
export function gatherSizes<Source>(draft: Draft<Source>): Draft<Source> {
  const needs = new Map<Variable, readonly Variable[]>();
  for (const { variable, value } of draft.constants) needs.set(variable, uses(value));
  for (const each of draft.functions) needs.set(each.variable, functionCode(each).flatMap(uses));
  const reached = (roots: readonly Variable[]): Set<Variable> =>
    new Set(dependenciesFirst(roots, (used) => needs.get(used) ?? []));

  const described = draft.inputs.flatMap(({ description, search }): Expression[] =>
    [description, search].filter((part) => part !== undefined),
  );
  const inClasses = reached([...draft.classes, draft.model].flatMap(codeOf).flatMap(uses));
  const exported = reached(described.flatMap(uses));
  const functions = draft.functions.filter(
    ({ variable }) => inClasses.has(variable) || exported.has(variable),
  );
  const inFunctions = reached(functions.map(({ variable }) => variable));

  const constants: Constant[] = [];
  const sizes: Definition[] = [];
  const derived: Definition[] = [];
  const adjustable = new Set<Variable>();
  for (const dim of draft.constants) {
    const { variable, value } = dim;
    if (exported.has(variable) || inFunctions.has(variable)) {
      constants.push({ ...dim, exported: exported.has(variable) });
      if (dim.comment !== assumedSize || !inClasses.has(variable)) continue;
      sizes.push({ variable, value: reference(variable) });
    } else if (!inClasses.has(variable)) {
      continue;
    } else if (isBaseDim(value) && (sizeOf(dim) ?? 1) > 1) {
      sizes.push(dim);
    } else if (uses(value).some((used) => adjustable.has(used))) {
      derived.push(dim);
    } else {
      constants.push(dim);
      continue;
    }
    adjustable.add(variable);
  }
  const settings = draft.options.filter(({ variable }) => inClasses.has(variable));
  return { ...draft, constants, functions, derived, options: [...sizes, ...settings] };
}
