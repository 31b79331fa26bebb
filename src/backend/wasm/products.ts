import * as tf from "@tensorflow/tfjs-core";
import { concat, slice } from "../layout";
import type { Primitives } from "../primitives";
import { sizeOf } from "../shapes";
import { reshapeInPlace, runCompiled, shaped } from "./heap";
import { layout } from "./layout";

const plain = { transposeA: false, transposeB: false };

export const products = {
  matMul: (a, b, transposeB, shape) =>
    tf.tidy(() => {
      const [k, n] = [a.shape[a.rank - 1], shape[shape.length - 1]];
      const batch = sizeOf(b.shape, 0, b.rank - 2);
      const left = reshapeInPlace(a, [batch, a.size / batch / k, k]);
      const stacked = reshapeInPlace(b, [batch, ...b.shape.slice(-2)]);
      const right = transposeB ? layout.transpose(stacked, [0, 2, 1]) : stacked;
      const parts = Array.from({ length: batch }, (_, i) => {
        const [rows, matrix] = [slice(left, 0, i, i + 1), slice(right, 0, i, i + 1)];
        const inputs = { a: shaped(rows, rows.shape.slice(1)), b: shaped(matrix, [k, n]) };
        return runCompiled("BatchMatMul", inputs, rows.shape.with(-1, n), plain);
      });
      return reshapeInPlace(concat(parts, 0), shape);
    }),

  conv2d: (x, filter, { strides, dilations, padding, depthwise }, shape) =>
    runCompiled(depthwise ? "DepthwiseConv2dNative" : "Conv2D", { x, filter }, shape, {
      strides,
      dilations,
      pad: [[0, 0], ...padding, [0, 0]],
      dataFormat: "NHWC",
    }),
} satisfies Partial<Primitives>;
