import * as kernels from "../../../backend";
import type { Node } from "../../graph/node";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";

const largestFloat = 3.4e38;

export const clip = operation<{ x: Node; min: number; max: number }>(
  "clip",
  { x: "always" },
  (run, { x, min, max }) => run.get(x).binary("minimum", max).binary("maximum", min),
);

/** From `epsilon` to its inverse. The gradient passes the clipping as if there were none. */
export const clippedExp = operation<{ x: Node; epsilon: number }>(
  "clippedExp",
  { x: "always" },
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

export const leakyRelu = operation<{ x: Node; slope: number }>(
  "leakyRelu",
  { x: "always" },
  (run, { x, slope }) => {
    const value = run.get(x);
    return Tagged.where(value.binary("greater", 0), value, value.mul(slope));
  },
);
