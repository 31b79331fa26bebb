// The random draws that Python code makes.
import { tf } from "../../../backend";
import { drawSpans } from "../../../backend/draws";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import { Tagged } from "../../run/tagged";
import type { TrainingRun } from "../../run/training-run";
import type { Operand } from "../math/elementwise";

function trainingOf(run: Run, node: Node): TrainingRun {
  return (
    run.training ??
    run.fail(
      node,
      "it draws random numbers outside training, so no two runs are equal",
      "Remove the noise to verify the rest of the net.",
    )
  );
}

/** Noise over a beam would follow the order of its hypotheses, and RETURNN's whole numbers follow no table. */
function noiseOf(run: Run, node: Node, distribution: "uniform" | "normal"): Tagged {
  const isRepeatable = run.beam === undefined && node.data.dtype !== "int32";
  const source = (isRepeatable && !run.training && run.forwardDraws) || trainingOf(run, node);
  return source.noise(node, distribution);
}

function valueOf(run: Run, operand: Operand): Tagged {
  return typeof operand === "number" ? Tagged.scalar(operand) : run.get(operand).cast("float32");
}

/** From `low` to below `high`. Whole numbers if the node's dtype is int32. */
export const uniformNoise = operation<{ low: Operand; high: Operand }>(
  "uniformNoise",
  { low: "always", high: "always" },
  (run, facts, node) => {
    const [low, high] = [valueOf(run, facts.low), valueOf(run, facts.high)];
    const numbers = noiseOf(run, node, "uniform").mul(high.sub(low)).add(low);
    return node.data.dtype === "int32" ? numbers.unary("floor").cast("int32") : numbers;
  },
);

export const normalNoise = operation<{ mean: number; deviation: number }>(
  "normalNoise",
  {},
  (run, { mean, deviation }, node) => noiseOf(run, node, "normal").mul(deviation).add(mean),
);

/** For each sequence, `min` to `max` spans of `dim`, each 1 to `width` long. */
export interface MaskFacts {
  readonly dim: Dim;
  readonly min: Operand;
  readonly max: Operand;
  readonly width: Operand;
}

function spans(run: Run, facts: MaskFacts, node: Node): Tagged {
  const training = trainingOf(run, node);
  const [min, max, width] = [facts.min, facts.max, facts.width].map((limit) =>
    Math.floor(valueOf(run, limit).tensor.dataSync()[0]),
  );
  const dims = [Dim.batch, facts.dim];
  const [batch, along] = training.axes(dims);
  const masked = drawSpans([batch, along], { min, max, width }, (draw) =>
    training.numbers(node, draw.axes, draw),
  );
  return new Tagged(tf.tensor(masked, [batch.size, along.size], "bool"), dims);
}

/** True within the spans. */
export const randomMasks = operation<MaskFacts>(
  "randomMasks",
  { min: "always", max: "always", width: "always" },
  spans,
);

export const specAugment = operation<{
  x: Node;
  training: { time?: MaskFacts; feature?: MaskFacts };
}>("specAugment", { x: "always", training: "training" }, (run, { x, training }, node) =>
  (run.training ? [training.time, training.feature] : []).reduce(
    (value, masks) => (masks ? Tagged.where(spans(run, masks, node), 0, value) : value),
    run.get(x),
  ),
);
