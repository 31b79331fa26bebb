import * as tf from "@tensorflow/tfjs-core";
import { conv } from "./conv";
import { filled } from "./layout";
import { matMul } from "./matmul";

/** What a device may get wrong, and the test of that. */
export type Trial = readonly [fault: string, passes: () => boolean];

const [size, needsAllBits] = [64, 1 + 2 ** -14];

const precision: Trial = [
  "computes with less than float32's precision",
  () =>
    [
      matMul(filled([size, size], needsAllBits), filled([size, size], 1)),
      conv(filled([1, size, size / 2], needsAllBits), filled([2, size / 2, size], 1)),
    ].every((result) => Math.abs(result.dataSync()[0] / size - needsAllBits) < 2 ** -17),
];

/** A GPU can be listed and still lack its libraries, or round as TF32 does. Returns the fault. */
export function tryOut(device: string, others: readonly Trial[] = []): string | undefined {
  try {
    const failed = [precision, ...others].find(([, passes]) => !tf.tidy(passes));
    return failed && `${device} ${failed[0]}`;
  } catch (error) {
    const cause = (error as Error).message.replace(/\s+/g, " ");
    return `${device} failed a first computation: ${cause}`;
  }
}
