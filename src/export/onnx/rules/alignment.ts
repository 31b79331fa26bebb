// Alignments and edit distances, as loops over the frames.
import * as nn from "../../../nn";
import {
  bestPathByFrames,
  ctcLossByFrames,
  editDistanceByFrames,
  softAlignByFrames,
} from "../../trace/alignment";
import { Refusal } from "../../trace/refusal";
import { type Family, type Rule, rule } from "./rule";

/** Most of these are losses that no output needs, so one that the loops cannot take must not end the export. */
function byFrames<Settings>(
  compute: (inputs: readonly nn.Tensor[], settings: Settings) => nn.Tensor,
): Rule {
  return rule<Settings>(({ writer, inputs, options, outputs: [y] }) => {
    try {
      return writer.lower(() => compute(inputs, options).verifyOutShape(y.dims));
    } catch (error) {
      if (!(error instanceof nn.NnError)) throw error;
      throw new Refusal(
        `nn.${y.name} of ${inputs.join(" and ")}`,
        "--outputs picks other outputs.",
      );
    }
  });
}

export const alignment: Family = {
  primitives: {
    ctcLoss: byFrames(ctcLossByFrames),
    bestPath: byFrames(bestPathByFrames),
    softAlign: byFrames(softAlignByFrames),
    editDistance: byFrames(editDistanceByFrames),
  },
};
