// WGSL leaves drivers free in things that masks and lengths rest on. Each device has to show them.
import * as tf from "@tensorflow/tfjs-core";
import { binary, unary } from "../elementwise";
import { reduce, softmax } from "../reduce";
import type { Trial } from "../trial";

function gives(result: tf.Tensor, expected: readonly number[]): boolean {
  const values = result.dataSync();
  return expected.every(
    (value, i) =>
      Object.is(values[i], value) ||
      Math.abs(values[i] - value) < 1e-6 * Math.abs(value) ||
      values[i] === value,
  );
}

const floats = (...values: number[]): tf.Tensor => tf.tensor(values);

export const shaderTrials: readonly Trial[] = [
  [
    "loses infinities or NaN",
    () =>
      gives(softmax(floats(-Infinity, 1000), 0), [0, 1]) &&
      gives(binary("div", floats(1, 0, NaN, 1), floats(0, 0, 1, Infinity)), [
        Infinity,
        NaN,
        NaN,
        0,
      ]) &&
      gives(binary("sub", floats(Infinity, 1), floats(Infinity)), [NaN, -Infinity]) &&
      gives(reduce("max", floats(1, NaN, 2), 0), [NaN]),
  ],
  [
    "computes exponentials too roughly",
    () => gives(unary("exp", floats(-80, 0.25, 80)), [-80, 0.25, 80].map(Math.exp)),
  ],
];
