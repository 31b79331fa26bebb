// Operations that only custom code leads to.
import * as kernels from "../../../backend";
import type { Dim } from "../../graph/dim";
import { type Node, operation } from "../../graph/node";
import type { Run } from "../../run/run";
import { Tagged } from "../../run/tagged";
import type { Operand } from "../math";

const largestFloat = 3.4e38;

/** The Python variable that first held each node, to name it after. */
export const pythonNames = new WeakMap<Node, string>();

/** A call of one of the config's functions, and the nodes that it made. */
export interface PythonCall {
  readonly name: string;
  /** What the function calls the tensors that it is given. */
  readonly parameterNames: ReadonlyMap<Node, string>;
}

export const pythonCalls = new WeakMap<Node, PythonCall>();

export const stopGradient = operation<{ x: Node }>("withoutGradient", (run, { x }) =>
  run.get(x).map(kernels.stopGradient),
);

export const clip = operation<{ x: Node; min: number; max: number }>(
  "clip",
  (run, { x, min, max }) => run.get(x).binary("minimum", max).binary("maximum", min),
);

/** From `epsilon` to its inverse. The gradient passes the clipping as if there were none. */
export const clippedExp = operation<{ x: Node; epsilon: number }>(
  "clippedExp",
  (run, { x, epsilon }) => {
    const [value, limit] = [run.get(x), -Math.log(epsilon)];
    const within = value
      .binary("minimum", limit)
      .binary("maximum", -limit)
      .map(kernels.stopGradient);
    const finite = value.binary("minimum", largestFloat).binary("maximum", -largestFloat);
    return within.add(finite.sub(finite.map(kernels.stopGradient))).unary("exp");
  },
);

export const leakyRelu = operation<{ x: Node; slope: number }>("leakyRelu", (run, { x, slope }) => {
  const value = run.get(x);
  return Tagged.where(value.binary("greater", 0), value, value.mul(slope));
});

/** Padding takes part. */
export const runningTotal = operation<{ x: Node; axis: Dim; reverse: boolean }>(
  "runningTotal",
  (run, { x, axis, reverse }) =>
    run.get(x).along(axis, (tensor, at) => {
      const turned = (part: kernels.tf.Tensor): kernels.tf.Tensor =>
        reverse ? kernels.slice(part, at, part.shape[at] - 1, -1, -1) : part;
      return turned(kernels.cumsum(turned(tensor), at));
    }),
);

/** RETURNN's `cond_on_train`. The old graph is never trained, so it runs only `x`. */
export const onTraining = operation<{ x: Node; training: Node }>("onTraining", (run, { x }) =>
  run.get(x),
);

/** The number of updates so far. The old graph is never trained. */
export const globalStep = operation<object>("globalStep", () => Tagged.scalar(0, "int32"));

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
  refuseToDraw,
);

export const normalNoise = operation<{ mean: number; deviation: number }>(
  "normalNoise",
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
export const randomMasks = operation<MaskFacts>("randomMasks", refuseToDraw);

export const specAugment = operation<{
  x: Node;
  training: { time?: MaskFacts; feature?: MaskFacts };
}>("specAugment", (run, { x }) => run.get(x));
