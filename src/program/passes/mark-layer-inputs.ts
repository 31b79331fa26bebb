import type { FlatProgram, Variable } from "../program";
import { allStatements, operationOf, targets, uses } from "../walk";

const preparations = new Set(["concatFeatures", "concat", "dropout"]);

/** What a layer concatenates or drops out before its real work is named as its input. */
export function markLayerInputs<Source>(flat: FlatProgram<Source>): FlatProgram<Source> {
  const prepared = new Map<Variable, string | undefined>();
  for (const statement of allStatements(flat.body)) {
    if (statement.kind !== "assign") continue;
    for (const used of uses(statement)) {
      if (prepared.has(used) && prepared.get(used) === statement.layer) used.role ??= "input";
    }
    const [target] = targets(statement);
    if (preparations.has(operationOf(statement) ?? "")) prepared.set(target, statement.layer);
  }
  return flat;
}
