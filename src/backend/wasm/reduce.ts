import type * as tf from "@tensorflow/tfjs-core";
import type { PrimitiveReduction, Primitives, Shape } from "../primitives";
import { around } from "../shapes";
import type { Compiled } from "./assembler";
import { addressOf, compute, computeAt, type Values, view } from "./heap";
import { simd } from "./simd";
import { inParts } from "./threads";

/** Reduces the values at `start`, `start + step` … before `end`. Sums are kept in doubles. */
type Fold = (values: Values, start: number, end: number, step: number) => number;

const folds: Record<PrimitiveReduction, Fold> = {
  sum(values, start, end, step) {
    let sum = 0;
    for (let i = start; i < end; i += step) sum += values[i];
    return sum;
  },
  prod(values, start, end, step) {
    const isFloat = values instanceof Float32Array;
    let product = 1;
    for (let i = start; i < end; i += step)
      product = isFloat ? product * values[i] : Math.imul(product, values[i]);
    return product;
  },
  max(values, start, end, step) {
    let largest = values[start];
    // The comparison spares most calls, and lets NaN through.
    for (let i = start; i < end; i += step)
      if (!(values[i] <= largest)) largest = Math.max(largest, values[i]);
    return largest;
  },
  min(values, start, end, step) {
    let smallest = values[start];
    for (let i = start; i < end; i += step)
      if (!(values[i] >= smallest)) smallest = Math.min(smallest, values[i]);
    return smallest;
  },
  argMax(values, start, end, step) {
    let best = start;
    for (let i = start; i < end; i += step) if (values[i] > values[best]) best = i;
    return (best - start) / step;
  },
  argMin(values, start, end, step) {
    let best = start;
    for (let i = start; i < end; i += step) if (values[i] < values[best]) best = i;
    return (best - start) / step;
  },
};

/** Above this k, sorting the row is faster than inserting into a sorted list. */
const maxInsertions = 256;

function writeTopIndices(row: Values, top: Values): void {
  const k = top.length;
  if (k > maxInsertions) {
    const order = Int32Array.from(row, (_, i) => i).sort((i, j) => row[j] - row[i] || i - j);
    top.set(order.subarray(0, k));
    return;
  }
  for (let i = 0; i < row.length; i++) {
    if (i >= k && !(row[i] > row[top[k - 1]])) continue;
    let place = Math.min(i, k - 1);
    for (; place > 0 && row[i] > row[top[place - 1]]; place--) top[place] = top[place - 1];
    top[place] = i;
  }
}

const minVectorRun = 4;

/** Runs a routine on the rows of `size` floats in `x`. An entry costs `work` multiply-adds. */
function byRows(
  routine: Compiled,
  x: tf.Tensor,
  size: number,
  shape: Shape,
  work: number,
): tf.Tensor {
  const [source, rows] = [addressOf(x), x.size / size];
  return computeAt(shape, "float32", (out, result) =>
    inParts(rows, work * x.size, (run, row, count) =>
      run(routine, source + 4 * row * size, out + 4 * row * (result.size / rows), size, count),
    ),
  );
}

export const reductions = {
  reduce(mode, x, axis) {
    const [outer, size, inner] = around(x.shape, axis);
    const dtype = mode === "argMax" || mode === "argMin" ? "int32" : x.dtype;
    if (dtype === "float32" && inner === 1 && (mode === "sum" || mode === "max"))
      return byRows(
        mode === "sum" ? simd.rowSums : simd.rowMaxima,
        x,
        size,
        x.shape.toSpliced(axis, 1),
        4,
      );
    const fold = folds[mode];
    return compute(x.shape.toSpliced(axis, 1), dtype, (out) => {
      const source = view(x);
      for (let row = 0; row < outer; row++) {
        const start = row * size * inner;
        if (mode === "max" && dtype === "float32" && inner >= minVectorRun) {
          // Pooling: whole rows of channels at a time.
          const [from, to] = [source.byteOffset + 4 * start, out.byteOffset + 4 * row * inner];
          for (let i = 0; i < size; i++)
            simd.maximum(i === 0 ? from : to, 4, from + 4 * i * inner, 4, to, inner, 1, 0, 0);
          continue;
        }
        for (let i = 0; i < inner; i++)
          out[row * inner + i] = fold(source, start + i, start + size * inner, inner);
      }
    });
  },

  softmax: (x) => byRows(simd.softmax, x, x.shape[x.rank - 1], x.shape, 24),

  cumsum: (x, axis) =>
    compute(x.shape, x.dtype, (out) => {
      const [, size, inner] = around(x.shape, axis);
      out.set(view(x));
      for (let start = 0; start < out.length; start += size * inner) {
        for (let i = start + inner; i < start + size * inner; i++) out[i] += out[i - inner];
      }
    }),

  topIndices: (x, k) =>
    compute(x.shape.with(-1, k), "int32", (out) => {
      const [source, size] = [view(x), x.shape[x.rank - 1]];
      for (let row = 0; row * k < out.length; row++) {
        writeTopIndices(
          source.subarray(row * size, (row + 1) * size),
          out.subarray(row * k, (row + 1) * k),
        );
      }
    }),
} satisfies Partial<Primitives>;
