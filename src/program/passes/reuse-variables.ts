import type { Expression, Statement, Variable } from "../program";
import type { Draft } from "../shaped";
import { targets, uses } from "../walk";

/** Lets a stack go on with the variable that feeds it, where nothing needs the old value. */
export function reuseVariables<Source>(draft: Draft<Source>): Draft<Source> {
  for (const { body, result, inputs } of draft.classes) reuseIn(body, [result], inputs);
  reuseIn(draft.model.body, [draft.model.result], []);
  return draft;
}

function reuseIn(
  body: readonly Statement[],
  results: readonly Expression[],
  inputs: readonly Variable[],
): void {
  const lastReader = new Map<Variable, unknown>();
  for (const code of [...body, ...results])
    for (const used of uses(code)) lastReader.set(used, code);
  const writable = new Set(inputs.filter(({ optional }) => !optional));
  for (const [at, statement] of body.entries()) {
    const times = (code: Expression | Statement, variable: Variable): number =>
      uses(code).filter((used) => used === variable).length;
    const spent = (source: Expression, { type }: Variable): Variable | undefined =>
      uses(source).find(
        (used) =>
          writable.has(used) &&
          used.type === type &&
          !used.list &&
          lastReader.get(used) === statement &&
          times(statement, used) === times(source, used),
      );
    if (statement.kind === "loop") {
      const next = statement.state.map((each) => each.next);
      reuseIn(statement.body, [...next, ...statement.stack.map(({ value }) => value)], []);
    } else if (statement.kind === "repeat") {
      for (const { current, initial } of statement.carried)
        current.overwrites = spent(initial, current);
      for (const { current } of statement.carried) writable.add(current);
    } else if (statement.kind === "assign" && body[at + 1]?.kind === "repeat") {
      // A step between two stacks.
      const made = targets(statement);
      const homes = made.map((target) => spent(statement.value, target));
      const feedsStack = made.every(
        (target) => lastReader.get(target) === body[at + 1] && !target.list,
      );
      if (!feedsStack || new Set([...homes, undefined]).size <= made.length) continue;
      made.forEach((target, place) => (target.overwrites = homes[place]));
      for (const target of made) writable.add(target);
    }
  }
}
