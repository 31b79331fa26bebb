import type { Expression, Guard, Variable } from "../program";
import type { Draft } from "../shaped";
import { hasEffect, targets, uses } from "../walk";
import { dependentOn, neededFor, reads, without } from "./slices";

/** Without targets or a search, `forward` gives the outputs that need neither, such as a CTC head's. */
export function returnEarlyOutputs<Source>(draft: Draft<Source>): Draft<Source> {
  const { model } = draft;
  const searched = model.inputs.filter(({ type }) => type === "target");
  const guard = model.body.find((statement) => statement.kind === "guard");
  const outputs = guard?.result ?? model.result;
  if (searched.length === 0 || outputs.kind !== "record") return draft;

  const open = guard ? model.body.slice(0, model.body.indexOf(guard)) : model.body;
  const decoded = dependentOn(open, searched);
  const entries = outputs.entries.filter(([, value]) => !reads(value, decoded));
  if (entries.every(([, value]) => value.kind === "record")) return draft;
  const result: Expression = { kind: "record", entries };
  const losses = open.filter((each) => hasEffect(each) && !reads(each, decoded));
  const wanted: Variable[] = [...uses(result), ...losses.flatMap(uses), ...losses.flatMap(targets)];
  const needed = new Set([...neededFor(open, wanted), ...losses]);
  const early = open.filter((statement) => needed.has(statement));
  if (early.some((statement) => reads(statement, decoded))) return draft;

  const leaving: Guard = { kind: "guard", inputs: searched, acceptsSearch: true, result };
  return {
    ...draft,
    inputs: draft.inputs.map((input) =>
      searched.includes(input.variable) ? { ...input, optional: true } : input,
    ),
    model: { ...model, body: [...early, leaving, ...without(model.body, early)] },
  };
}
