import type { FlatProgram, Variable } from "../program";
import { type Revise, revising } from "../revise";
import type { CalledName } from "../vocabulary";
import { allStatements, isOneOf, operationOf, targets, uses } from "../walk";

const preparations: CalledName[] = ["concatFeatures", "concat", "dropout"];

/** What a layer concatenates or drops out before its real work is named as its input. */
export function markLayerInputs<Source>(flat: FlatProgram<Source>): FlatProgram<Source> {
  return revising(flat, markInputs);
}

function markInputs({ body }: FlatProgram, revise: Revise): void {
  const prepared = new Map<Variable, string | undefined>();
  for (const statement of allStatements(body)) {
    if (statement.kind !== "assign") continue;
    for (const used of uses(statement)) {
      if (prepared.has(used) && prepared.get(used) === statement.layer)
        revise(used, { role: used.role ?? "input" });
    }
    const [target] = targets(statement);
    if (isOneOf(operationOf(statement), ...preparations)) prepared.set(target, statement.layer);
  }
}
