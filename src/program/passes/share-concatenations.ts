import { Numbering } from "../collections";
import type { Expression, FlatProgram, Statement, Variable } from "../program";
import { operationOf, reference, rewriteExpression, rewriteStatement } from "../walk";
import { substituting, targets, variableOf } from "../walk";

/** Layers that read the same sources get one concatenation of them. */
export function shareConcatenations<Source>(flat: FlatProgram<Source>): FlatProgram<Source> {
  const ids = new Numbering<Variable | undefined>();
  const twins = new Map<Variable, Expression>();
  const redirect = substituting((used) => twins.get(used));
  const share = (body: readonly Statement[]): void => {
    const firsts = new Map<string, Variable>();
    for (const statement of body) {
      if (statement.kind === "loop") share(statement.body);
      if (statement.kind !== "assign" || operationOf(statement) !== "concatFeatures") continue;
      const value = rewriteExpression(statement.value, redirect);
      const sources = value.kind === "call" ? value.args.map(variableOf) : [undefined];
      if (sources.includes(undefined)) continue;
      const key = sources.map((source) => ids.of(source)).join();
      const [target] = targets(statement);
      if (firsts.has(key)) twins.set(target, reference(firsts.get(key)!));
      else firsts.set(key, target);
    }
  };
  share(flat.body);
  if (twins.size === 0) return flat;
  const body = flat.body.map((statement) => rewriteStatement(statement, redirect));
  return { ...flat, body, result: rewriteExpression(flat.result, redirect) };
}
