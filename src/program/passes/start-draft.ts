import type { FlatProgram } from "../program";
import type { Draft } from "../shaped";
import { assumedSize } from "./gather-options";

/** The flat program as a single class, with every dim a constant. */
export function startDraft<Source>(flat: FlatProgram<Source>): Draft<Source> {
  const { sourceName, inputs, functions, members, body, result, groups, distinctDims } = flat;
  return {
    sourceName,
    constants: flat.dims.map(({ variable, value, origin }) => ({
      variable,
      value,
      exported: origin !== "layer",
      comment: origin === "assumed" ? assumedSize : undefined,
    })),
    options: [],
    derived: [],
    inputs,
    functions,
    records: [],
    classes: [],
    unfolded: { groups, distinctDims },
    model: {
      variable: { type: "class", hint: "model", name: "Model" },
      was: `the net in ${sourceName}`,
      parameters: [],
      members,
      inputs: inputs.map(({ variable }) => variable),
      outputs: [],
      body,
      result,
    },
  };
}
