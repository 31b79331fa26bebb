import type * as tf from "@tensorflow/tfjs-core";
import type { Conv2dOptions, Shape } from "../primitives";
import { addressOf, compute } from "./heap";
import { simd } from "./simd";

/** One filter for each channel, whose count is a multiple of four. The compiled kernel is slow for long filters. */
export function convolveChannels(
  x: tf.Tensor,
  filter: tf.Tensor,
  { strides, dilations, padding }: Conv2dOptions,
  shape: Shape,
): tf.Tensor {
  const [batch, height, width, channels] = x.shape;
  const pixelBytes = 4 * channels;
  const place = (axis: number, window: number, tap: number): number =>
    window * strides[axis] + tap * dilations[axis] - padding[axis][0];
  return compute(shape, "float32", (out) => {
    out.fill(0);
    const [source, taps] = [addressOf(x), addressOf(filter)];
    const addWindow = (image: number, top: number, left: number, target: number): void => {
      for (let i = 0; i < filter.shape[0]; i++) {
        const row = place(0, top, i);
        if (row < 0 || row >= height) continue;
        for (let j = 0; j < filter.shape[1]!; j++) {
          const column = place(1, left, j);
          if (column < 0 || column >= width) continue;
          const pixel = source + ((image * height + row) * width + column) * pixelBytes;
          simd.addProducts(pixel, taps + (i * filter.shape[1]! + j) * pixelBytes, target, channels);
        }
      }
    };
    for (let image = 0, target = out.byteOffset; image < batch; image++) {
      for (let top = 0; top < shape[1]; top++) {
        for (let left = 0; left < shape[2]; left++, target += pixelBytes)
          addWindow(image, top, left, target);
      }
    }
  });
}
