import * as tf from "@tensorflow/tfjs-core";
import type { Primitives, Shape } from "../../primitives";
import { around, mergeAxes, sizeOf, stridesOf } from "../../shapes";
import { compute, produce, reshapeInPlace, store } from "../store";
import { type Scalar, scalarOf, shader, variants, walk, walkArguments } from "./shader";

const copying = shader({
  inputs: { x: "i32" },
  output: "i32",
  args: "start rank",
  body: `${walk(1)} y[i] = x[start + at.x];`,
});

const placing = shader({
  inputs: { x: "i32" },
  output: "i32",
  args: "columns width start",
  body: "y[i / columns * width + start + i % columns] = x[i];",
});

const gathering = shader({
  inputs: { x: "i32", indices: "i32" },
  output: "i32",
  args: "size inner count rowsPerBatch",
  body: `
    let row = i / inner / count;
    let index = indices[row / rowsPerBatch * count + i / inner % count];
    y[i] = x[(row * size + index) * inner + i % inner];`,
});

/** Each entry collects its own updates, in their order: WGSL cannot add floats atomically. */
const collecting = variants((type: Scalar) => ({
  inputs: { updates: type, first: "i32", next: "i32" },
  output: type,
  args: "inner",
  body: `
    var sum = ${type}();
    for (var row = first[i / inner]; row >= 0; row = next[row]) {
      sum += updates[row * inner + i % inner];
    }
    y[i] = sum;`,
}));

function copyStrided(x: tf.Tensor, shape: Shape, strides: Shape, start = 0): tf.Tensor {
  const args = [start, ...walkArguments(mergeAxes(shape, [strides]))];
  return compute(copying, [x], { shape, dtype: x.dtype }, args);
}

/** A shader cannot throw, and would read some other value in silence. */
function checked(indices: tf.Tensor, size: number): tf.TypedArray {
  const values = indices.dataSync();
  const wrong = values.find((index) => index < 0 || index >= size);
  if (wrong !== undefined) throw new RangeError(`Index ${wrong} is not in [0, ${size}).`);
  return values;
}

export const layout = {
  written(shape, write) {
    const values = new Float32Array(sizeOf(shape));
    write(values);
    return store().adopt(values, shape);
  },

  reshape: reshapeInPlace,

  transpose(x, perm) {
    const permuted = (list: Shape): Shape => perm.map((axis) => list[axis]);
    return copyStrided(x, permuted(x.shape), permuted(stridesOf(x.shape)));
  },

  broadcastTo: (x, shape) => copyStrided(x, shape, stridesOf(x.shape, shape)),

  slice(x, axis, start, step, shape) {
    const strides = stridesOf(x.shape);
    return copyStrided(x, shape, strides.with(axis, strides[axis] * step), start * strides[axis]);
  },

  concat: (xs, axis, shape) =>
    produce(shape, xs[0].dtype, (y) => {
      let start = 0;
      for (const x of xs) {
        const columns = sizeOf(x.shape, axis);
        store().dispatch(placing, [x, y], [x.size, columns, sizeOf(shape, axis), start]);
        start += columns;
      }
    }),

  gather(x, indices, axis, batchDims, shape) {
    const [, size, inner] = around(x.shape, axis);
    checked(indices, size);
    const args = [size, inner, sizeOf(indices.shape, batchDims), sizeOf(x.shape, batchDims, axis)];
    return compute(gathering, [x, indices], { shape, dtype: x.dtype }, args);
  },

  scatterAdd(updates, indices, size) {
    const [batch, count, inner] = around(updates.shape, 1);
    const chosen = checked(indices, size);
    // For each row of the result, a linked list of the updates that go there.
    const [first, next] = [new Int32Array(batch * size).fill(-1), new Int32Array(chosen.length)];
    for (let row = chosen.length - 1; row >= 0; row--) {
      const target = Math.floor(row / count) * size + chosen[row];
      next[row] = first[target];
      first[target] = row;
    }
    return tf.tidy(() => {
      const lists = [first, next].map((list) => store().adopt(list, [list.length]));
      const result = { shape: [batch, size, inner], dtype: updates.dtype };
      return compute(collecting(scalarOf(updates.dtype)), [updates, ...lists], result, [inner]);
    });
  },
} satisfies Partial<Primitives>;
