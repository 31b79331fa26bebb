// Random numbers that RETURNN can draw too. It has another order of axes than the old graph, and
// moves layers out of loops, so a number may depend on the static axes alone.
import type { Draws } from "../../backend/draws";
import { batchNorm } from "../../legacy/layers/norm/batch-and-layer";
import { movedEachStep } from "../../legacy/layers/norm/in-loops";
import type { Net } from "../../legacy/net";
import type { Problem } from "../../support/problems";
import { allNodes } from "../trials/reach";
import type { Outcome, Trial } from "../trials/trial";
import type { DrawTables } from "./referee";

/** None equals a usual rate, and the first keeps its value, so that no mask drops everything. */
const uniform = [0.971, 0.031, 0.553, 0.223, 0.803, 0.383, 0.683, 0.133, 0.907, 0.473, 0.313];
const normal = [0.7, -1.6, 0.2, 1.3, -0.6, -1.1, 1.8];

export const drawTables: DrawTables = { uniform, normal };

export const patternedDraws: Draws = ({ distribution, axes }) => {
  let sums = Int32Array.of(0);
  for (const { kind, size } of axes) {
    const outer = sums;
    sums = new Int32Array(outer.length * size).map(
      (_, at) => outer[Math.floor(at / size)] + (kind === "static" ? at % size : 0),
    );
  }
  const table = distribution === "uniform" ? uniform : normal;
  return Float32Array.from(sums, (sum) => table[sum % table.length]);
};

/** Whether RETURNN, with `drawTables`, gets the numbers that the old graph got in this trial. */
export function canFollow({ training }: Trial): boolean {
  return training === undefined || training === patternedDraws;
}

/** RETURNN's counterpart of a trial in training, in which the old graph gave `outcome`; or why it has none. */
export function patternedTrial(net: Net, trial: Trial, { drawn = [] }: Outcome): Trial | Problem {
  const racing = [...allNodes(net)].find(
    (node) =>
      node.is(batchNorm) && node.facts.runningShare > 0 && movedEachStep.has(node.facts.mean),
  );
  if (racing) {
    return {
      layer: racing.layer,
      message:
        "in training it reads running statistics that RETURNN's steps move out of order, so RETURNN was compared outside training only.",
    };
  }
  const spans = drawn.find(({ purpose }) => purpose.startsWith("span"));
  if (!spans) return { ...trial, name: "training with RETURNN", training: patternedDraws };
  return {
    layer: spans.owner,
    message:
      "RETURNN cannot be given the same random spans, so it was compared outside training only.",
    hint: "To compare the rest of the net in training, bind the function to identity with --bind.",
  };
}
