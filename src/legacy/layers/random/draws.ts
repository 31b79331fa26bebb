// The random draws that Python code makes in training.
import type { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import type { Operand } from "../math/elementwise";

function refuseToDraw(run: Run, _: unknown, node: Node): never {
  return run.fail(
    node,
    "it draws random numbers outside training, so no two runs are equal",
    "Remove the noise to verify the rest of the net.",
  );
}

/** From `low` to below `high`. Whole numbers if the node's dtype is int32. */
export const uniformNoise = operation<{ low: Operand; high: Operand }>(
  "uniformNoise",
  { low: "always", high: "always" },
  refuseToDraw,
);

export const normalNoise = operation<{ mean: number; deviation: number }>(
  "normalNoise",
  {},
  refuseToDraw,
);

/** For each sequence, `min` to `max` spans of `dim`, each 1 to `width` long. */
export interface MaskFacts {
  readonly dim: Dim;
  readonly min: Operand;
  readonly max: Operand;
  readonly width: Operand;
}

/** True within the spans. */
export const randomMasks = operation<MaskFacts>(
  "randomMasks",
  { min: "always", max: "always", width: "always" },
  refuseToDraw,
);

export const specAugment = operation<{
  x: Node;
  training: { time?: MaskFacts; feature?: MaskFacts };
}>("specAugment", { x: "always", training: "training" }, (run, { x }) => run.get(x));
