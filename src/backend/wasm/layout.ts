import type * as tf from "@tensorflow/tfjs-core";
import type { Primitives, Shape } from "../primitives";
import { around, mergeAxes, sizeOf, stridesOf } from "../shapes";
import { addressOf, compute, computeAt, partOf, reshapeInPlace, view } from "./heap";
import { simd } from "./simd";
import { copyRun, forEachPlane, forEachRow, lastAxis, rowAxis } from "./walk";

/** A smaller slice is copied, so that it does not keep a large tensor from being freed. */
const smallestShared = 1 << 14;

/** A transpose reads so many columns side by side, whose cache lines it then uses up. */
const columnsAtOnce = 16;

function copyStrided(x: tf.Tensor, shape: Shape, strides: Shape, start = 0): tf.Tensor {
  const walk = mergeAxes(shape, [strides]);
  const [length, step] = lastAxis(walk);
  if (x.dtype !== "bool") {
    const [rows, stride] = rowAxis(walk);
    const width = stride === 1 && step > 1 ? columnsAtOnce : length;
    return computeAt(shape, x.dtype, (out) => {
      const source = addressOf(x) + 4 * start;
      forEachPlane(walk, (to, offsets) => {
        for (let column = 0; column < length; column += width) {
          const [from, count] = [
            source + 4 * (offsets[0] + column * step),
            Math.min(width, length - column),
          ];
          simd.copy(from, 4 * step, out + 4 * (to + column), count, rows, 4 * stride, 4 * length);
        }
      });
    });
  }
  return compute(shape, x.dtype, (out) => {
    const source = view(x);
    forEachRow(walk, (to, offsets) => copyRun(source, start + offsets[0], out, to, length, step));
  });
}

function checkedIndex(index: number, size: number): number {
  if (index < 0 || index >= size) throw new RangeError(`Index ${index} is not in [0, ${size}).`);
  return index;
}

export const layout = {
  written: (shape, write) => compute(shape, "float32", (out) => write(out as Float32Array)),

  reshape: reshapeInPlace,

  cast: (x, dtype) =>
    compute(x.shape, dtype, (out) => {
      const source = view(x);
      if (dtype !== "bool") out.set(source);
      else for (let i = 0; i < out.length; i++) out[i] = source[i] === 0 ? 0 : 1;
    }),

  transpose(x, perm) {
    const strides = stridesOf(x.shape);
    return copyStrided(
      x,
      perm.map((axis) => x.shape[axis]),
      perm.map((axis) => strides[axis]),
    );
  },

  broadcastTo: (x, shape) => copyStrided(x, shape, stridesOf(x.shape, shape)),

  slice(x, axis, start, step, shape) {
    const strides = stridesOf(x.shape);
    const isOneRun = step === 1 && sizeOf(shape, 0, axis) === 1;
    if (isOneRun && sizeOf(shape) >= smallestShared) return partOf(x, start * strides[axis], shape);
    return copyStrided(x, shape, strides.with(axis, strides[axis] * step), start * strides[axis]);
  },

  concat: (xs, axis, shape) =>
    compute(shape, xs[0].dtype, (out) => {
      const [rows, width] = [sizeOf(shape, 0, axis), sizeOf(shape, axis)];
      let column = 0;
      for (const x of xs) {
        const length = sizeOf(x.shape, axis);
        if (x.dtype === "bool") {
          const source = view(x);
          for (let row = 0; row < rows; row++)
            copyRun(source, row * length, out, row * width + column, length);
        } else
          simd.copy(
            addressOf(x),
            4,
            out.byteOffset + 4 * column,
            length,
            rows,
            4 * length,
            4 * width,
          );
        column += length;
      }
    }),

  gather: (x, indices, axis, batchDims, shape) =>
    compute(shape, x.dtype, (out) => {
      const [source, chosen] = [view(x), view(indices)];
      const [outer, size, inner] = around(x.shape, axis);
      const rowsPerBatch = sizeOf(x.shape, batchDims, axis);
      const count = sizeOf(indices.shape, batchDims);
      for (let row = 0; row < outer; row++) {
        const first = Math.floor(row / rowsPerBatch) * count;
        for (let i = 0; i < count; i++) {
          const index = checkedIndex(chosen[first + i], size);
          copyRun(source, (row * size + index) * inner, out, (row * count + i) * inner, inner);
        }
      }
    }),

  scatterAdd: (updates, indices, size) =>
    compute(updates.shape.with(1, size), updates.dtype, (out) => {
      const [source, chosen] = [view(updates), view(indices)];
      const [, count, inner] = around(updates.shape, 1);
      out.fill(0);
      for (let row = 0; row < chosen.length; row++) {
        const to = (Math.floor(row / count) * size + checkedIndex(chosen[row], size)) * inner;
        for (let i = 0; i < inner; i++) out[to + i] += source[row * inner + i];
      }
    }),
} satisfies Partial<Primitives>;
