import type { Expression, FlatProgram, Variable } from "../program";
import { type Revise, revising } from "../revise";
import { reference, rewriteExpression, rewriteStatement, substituting } from "../walk";

/** After a guard its inputs are plain tensors, and so are the parameters that receive them. */
export function narrowGuardedInputs<Source>(flat: FlatProgram<Source>): FlatProgram<Source> {
  return revising(flat, narrowInputs);
}

function narrowInputs<Source>(flat: FlatProgram<Source>, revise: Revise): FlatProgram<Source> {
  for (const { variable, optional } of flat.inputs) revise(variable, { optional });
  const narrowed = new Map<Variable, Expression>();
  const narrow = substituting((used) => narrowed.get(used));
  const body = flat.body.map((statement) => {
    const rewritten = rewriteStatement(statement, narrow);
    for (const input of statement.kind === "guard" ? statement.inputs : []) {
      if (narrowed.has(input)) continue;
      narrowed.set(input, reference({ type: "tensor", hint: input.hint, narrows: input }));
    }
    return rewritten;
  });
  return { ...flat, body, result: rewriteExpression(flat.result, narrow) };
}
