import type { Expression, FlatProgram, Variable } from "../program";
import { reference, rewriteExpression, rewriteStatement, substituting } from "../walk";

/** After a guard its inputs are plain tensors, and so are the parameters that receive them. */
export function narrowGuardedInputs<Source>(flat: FlatProgram<Source>): FlatProgram<Source> {
  const inputs = flat.inputs.map((input) => ({
    ...input,
    variable: { ...input.variable, optional: input.optional },
  }));
  const current = new Map<Variable, Expression>(
    flat.inputs.map(({ variable }, at) => [variable, reference(inputs[at].variable)]),
  );
  const narrow = substituting((used) => current.get(used));
  const body = flat.body.map((statement) => {
    const rewritten = rewriteStatement(statement, narrow);
    if (statement.kind !== "guard") return rewritten;
    for (const [at, { variable }] of flat.inputs.entries()) {
      const narrows = inputs[at].variable;
      if (statement.inputs.includes(variable))
        current.set(variable, reference({ type: "tensor", hint: variable.hint, narrows }));
    }
    return rewritten;
  });
  const copies = new Map(flat.inputs.map(({ variable }, at) => [variable, inputs[at].variable]));
  const tensorTypes = flat.tensorTypes.map(
    ([each, type]) => [copies.get(each) ?? each, type] as const,
  );
  return { ...flat, inputs, tensorTypes, body, result: rewriteExpression(flat.result, narrow) };
}
