import * as tf from "@tensorflow/tfjs-core";
import { pad } from "../layout";
import type { Conv2dOptions, Primitives, Shape } from "../primitives";
import { sizeOf } from "../shapes";
import { addressOf, compute, computeAt, runCompiled, withScratch } from "./heap";
import { multiply } from "./products";
import { simd } from "./simd";

/** One filter for each channel, whose count is a multiple of four. The compiled kernel is slow for long filters. */
function convolveChannels(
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

/** Windows are copied side by side, about so many floats at a time, and multiplied by the filter. */
const floatsAtOnce = 2 ** 19;

function convolvePadded(
  x: tf.Tensor,
  filter: tf.Tensor,
  { strides, dilations }: Conv2dOptions,
  shape: Shape,
): tf.Tensor {
  const [, height, width, channels] = x.shape;
  const [filterHeight, filterWidth, , n] = filter.shape;
  const [, rows, columns] = shape;
  const [k, windows, pixelBytes] = [filter.size / n, sizeOf(shape, 0, 3), 4 * channels];
  const atOnce = Math.min(windows, Math.ceil(floatsAtOnce / k));
  // Taps that lie side by side are one run.
  const taps = dilations[1] === 1 ? filterWidth : 1;
  const source = addressOf(x);

  /** Copies `count` windows of one row of the result. */
  const copyWindows = (first: number, count: number, target: number): void => {
    const line = Math.floor(first / columns);
    const top = Math.floor(line / rows) * height + (line % rows) * strides[0];
    const left = (first % columns) * strides[1];
    for (let i = 0; i < filterHeight; i++) {
      for (let j = 0; j < filterWidth; j += taps) {
        const from =
          source + ((top + i * dilations[0]) * width + left + j * dilations[1]) * pixelBytes;
        const to = target + (i * filterWidth + j) * pixelBytes;
        simd.copy(from, 4, to, taps * channels, count, strides[1] * pixelBytes, 4 * k);
      }
    }
  };
  return withScratch(4 * atOnce * k, (a) =>
    computeAt(shape, "float32", (out) => {
      for (let start = 0; start < windows; start += atOnce) {
        const m = Math.min(atOnce, windows - start);
        for (let done = 0, count; done < m; done += count) {
          count = Math.min(m - done, columns - ((start + done) % columns));
          copyWindows(start + done, count, a + 4 * done * k);
        }
        multiply({
          a,
          b: addressOf(filter),
          c: out + 4 * start * n,
          batch: 1,
          m,
          k,
          n,
          transposeB: false,
        });
      }
    }),
  );
}

export const convolutions = {
  conv2d(x, filter, options, shape) {
    const { strides, dilations, padding, depthwise } = options;
    const margins = [[0, 0], ...padding, [0, 0]] as const;
    if (!depthwise) return tf.tidy(() => convolvePadded(pad(x, margins), filter, options, shape));
    if (filter.shape[3] === 1 && shape[3] % 4 === 0)
      return convolveChannels(x, filter, options, shape);
    // The kernel does not notice when its copy of the filter or its table of addresses finds no room.
    const table = sizeOf(shape, 0, 3) * sizeOf(filter.shape, 0, 2);
    withScratch(4 * (sizeOf(shape) + 2 * filter.size + table), () => {});
    const attributes = { strides, dilations, pad: margins, dataFormat: "NHWC" };
    return runCompiled("DepthwiseConv2dNative", { x, filter }, shape, attributes);
  },
} satisfies Partial<Primitives>;
