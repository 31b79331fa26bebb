import { tf } from "../../backend";
import type { Draw } from "../../backend/draws";
import type { Dim } from "../core/dim";
import { drawAxes, drawNumbers } from "../core/draws";
import { sizesOf } from "../core/layout";
import { primitive, wrap } from "../core/primitive";
import type { Tensor } from "../core/tensor";

function sampled(
  distribution: Draw["distribution"],
  dims: readonly Dim[],
  offset = 0,
  factor = 1,
): Tensor {
  const axes = drawAxes(dims);
  const numbers = drawNumbers({ purpose: "noise", distribution, settings: [], axes, steps: [] });
  const values = numbers.map((number) => offset + factor * number);
  return wrap(tf.tensor(values, sizesOf(dims), "float32"), dims);
}

/** Standard normal numbers, drawn anew where they lie outside -2 to 2. */
export function randomTruncatedNormal(dims: readonly Dim[]): Tensor {
  return primitive("randomTruncatedNormal", [], { dims }, () => sampled("truncatedNormal", dims));
}

/** New uniform numbers in each call, between `min` (0) and `max` (1). */
export function randomUniform(dims: readonly Dim[], { min = 0, max = 1 } = {}): Tensor {
  return primitive("randomUniform", [], { dims, min, max }, () =>
    sampled("uniform", dims, min, max - min),
  );
}

/** New normal numbers in each call, with `mean` (0) and `stddev` (1). */
export function randomNormal(dims: readonly Dim[], { mean = 0, stddev = 1 } = {}): Tensor {
  return primitive("randomNormal", [], { dims, mean, stddev }, () =>
    sampled("normal", dims, mean, stddev),
  );
}
