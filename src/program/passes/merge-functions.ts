import { groupBy, Numbering } from "../collections";
import type { FlatProgram, FunctionDefinition, Variable } from "../program";
import { placeholder, reference, type Rewriter, rewriteExpression, rewriteMember } from "../walk";
import { rewriteStatement, substituting } from "../walk";
import { commonWords, lastWords, withoutNumbers } from "../words";

/** Functions with the same code are one, whatever their layers were called. */
export function mergeFunctions<Source>(flat: FlatProgram<Source>): FlatProgram<Source> {
  const ids = new Numbering<Variable>();
  const kinds = [...groupBy(flat.functions, (each) => keyOf(each, ids) ?? each).values()];
  if (kinds.length === flat.functions.length) return flat;
  const merged = new Map<Variable, Variable>();
  const functions = kinds.map((equal) => {
    const definition = equal.length > 1 ? forAll(equal) : equal[0];
    for (const { variable } of equal) merged.set(variable, definition.variable);
    return definition;
  });
  const redirect = substituting((used) => merged.get(used) && reference(merged.get(used)!));
  return {
    ...flat,
    functions: functions.map((each) => rewriteFunction(each, redirect)),
    members: flat.members.map((member) => rewriteMember(member, redirect)),
    body: flat.body.map((statement) => rewriteStatement(statement, redirect)),
    result: rewriteExpression(flat.result, redirect),
  };
}

function rewriteFunction(definition: FunctionDefinition, by: Rewriter): FunctionDefinition {
  const parameters = definition.parameters.map((each) => by.bind?.(each) ?? each);
  const { implementation } = definition;
  if (implementation.kind !== "body") return { ...definition, parameters };
  const body = implementation.body.map((statement) => rewriteStatement(statement, by));
  const result = rewriteExpression(implementation.result, by);
  return { ...definition, parameters, implementation: { ...implementation, body, result } };
}

/** Nothing for a function whose code is not known. */
function keyOf(definition: FunctionDefinition, ids: Numbering<Variable>): string | undefined {
  const own = new Map<Variable, number>();
  const { parameters, implementation, comment } = rewriteFunction(definition, {
    bind: (variable) => (own.set(variable, own.size), { type: variable.type, hint: "" }),
    leaf: (leaf) =>
      leaf.kind === "variable"
        ? placeholder(`${own.get(leaf.variable) ?? `#${ids.of(leaf.variable)}`}`)
        : placeholder(Object.is(leaf.value, -0) ? "=-0" : `${typeof leaf.value} ${leaf.value}`),
  });
  const code =
    implementation.kind === "missing"
      ? implementation.python
      : implementation.kind === "body" && implementation;
  if (!code) return undefined;
  return JSON.stringify([parameters, code, comment], (key, value: unknown) =>
    key === "layer" ? undefined : value,
  );
}

function forAll(equal: readonly FunctionDefinition[]): FunctionDefinition {
  const [first] = equal;
  const names = equal.map(({ variable }) => variable.hint);
  const words = withoutNumbers(commonWords(names.map(lastWords)));
  const variable: Variable = { type: "function", hint: words.join("_") || names[0] };
  if (first.implementation.kind !== "missing") return { ...first, variable };
  const [from, to] = [names[0], names.at(-1)].map((name) => JSON.stringify(name));
  const message = `Write this function here. It is the code of ${names.length} layers, from ${from} to ${to}.`;
  return { ...first, variable, implementation: { ...first.implementation, message } };
}
