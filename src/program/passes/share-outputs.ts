import type { Expression, Statement, Variable } from "../program";
import type { Draft } from "../shaped";
import { reference, variableOf } from "../walk";

/** Lists the outputs once if the model returns the same ones with and without targets. */
export function shareOutputs<Source>(draft: Draft<Source>): Draft<Source> {
  const { body, result } = draft.model;
  const at = body.findIndex((each) => each.kind === "guard" && !each.acceptsSearch);
  const guard = body[at];
  if (guard?.kind !== "guard" || guard.result.kind !== "record" || result.kind !== "record")
    return draft;
  if (result.entries.length < 2 || !isSame(guard.result, result)) return draft;
  const outputs: Variable = { type: "tensor", hint: "outputs", list: true };
  const shared: Statement[] = [
    { kind: "assign", target: outputs, value: result },
    { ...guard, result: reference(outputs) },
  ];
  const model = {
    ...draft.model,
    body: body.toSpliced(at, 1, ...shared),
    result: reference(outputs),
  };
  return { ...draft, model };
}

/** For variables, their fields, and records of such. */
function isSame(one: Expression, other: Expression | undefined): boolean {
  if (one.kind === "property" && other?.kind === "property")
    return one.name === other.name && isSame(one.owner, other.owner);
  if (one.kind !== "record" || other?.kind !== "record")
    return one.kind === "variable" && one.variable === variableOf(other);
  const entries = new Map(other.entries);
  const isAlike = !one.spread && !other.spread && entries.size === one.entries.length;
  return isAlike && one.entries.every(([key, value]) => isSame(value, entries.get(key)));
}
