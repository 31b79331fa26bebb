import { tf } from "../../backend";
import type { Dim } from "../core/dim";
import { product } from "../core/host";
import { sizesOf } from "../core/layout";
import { primitive, wrap } from "../core/primitive";
import { draw, nextSeed, randomSource, standardNormal } from "../core/random";
import type { Tensor } from "../core/tensor";

export function sampled(
  name: string,
  dims: readonly Dim[],
  options: object,
  sample: () => number,
): Tensor {
  return primitive(name, [], { dims, ...options }, () => {
    const shape = sizesOf(dims);
    return wrap(tf.tensor(draw(product(shape), sample), shape, "float32"), dims);
  });
}

/** Standard normal numbers, drawn anew where they lie outside -2 to 2. */
export function randomTruncatedNormal(dims: readonly Dim[]): Tensor {
  const random = randomSource(nextSeed());
  const sample = (): number => {
    const value = standardNormal(random);
    return Math.abs(value) < 2 ? value : sample();
  };
  return primitive("randomTruncatedNormal", [], { dims }, () => {
    const shape = sizesOf(dims);
    return wrap(tf.tensor(draw(product(shape), sample), shape, "float32"), dims);
  });
}

export function randomUniform(dims: readonly Dim[], { min = 0, max = 1 } = {}): Tensor {
  const random = randomSource(nextSeed());
  return sampled("randomUniform", dims, { min, max }, () => min + (max - min) * random());
}

export function randomNormal(dims: readonly Dim[], { mean = 0, stddev = 1 } = {}): Tensor {
  const random = randomSource(nextSeed());
  const sample = (): number => mean + stddev * standardNormal(random);
  return sampled("randomNormal", dims, { mean, stddev }, sample);
}
