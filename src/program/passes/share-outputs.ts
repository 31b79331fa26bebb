import type { Statement, Variable } from "../program";
import type { Draft } from "../shaped";
import { reference, variableOf } from "../walk";

/** Lists the outputs once if the model returns the same ones with and without targets. */
export function shareOutputs<Source>(draft: Draft<Source>): Draft<Source> {
  const { body, result } = draft.model;
  const at = body.findIndex((each) => each.kind === "guard" && !each.acceptsSearch);
  const guard = body[at];
  if (guard?.kind !== "guard" || guard.result.kind !== "record" || result.kind !== "record")
    return draft;
  const early = new Map(guard.result.entries.map(([key, value]) => [key, variableOf(value)]));
  const isSame = result.entries.every(
    ([key, value]) => early.get(key) === (variableOf(value) ?? null),
  );
  if (!isSame || guard.result.spread || early.size !== result.entries.length || early.size < 2)
    return draft;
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
