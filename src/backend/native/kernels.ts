import * as tf from "@tensorflow/tfjs-core";
import { indicesUpTo } from "../layout";
import type {
  PrimitiveBinary,
  PrimitiveReduction,
  Primitives,
  PrimitiveUnary,
  Shape,
} from "../primitives";
import { around, axesOf, broadcastWalk, operandShapes, sizeOf, withRank } from "../shapes";
import { attribute } from "./addon";
import { execute, executeAll, shaped } from "./execute";
import { reshape, storedShape } from "./handles";
import { lstm } from "./lstm";
import { written } from "./transfer";

type Op = PrimitiveUnary | PrimitiveBinary | PrimitiveReduction;

/** TensorFlow's other ops have our name with a capital. */
const otherNames: Partial<Record<Op, string>> = {
  add: "AddV2",
  div: "RealDiv",
  mod: "FloorMod",
  and: "LogicalAnd",
  or: "LogicalOr",
  not: "LogicalNot",
  isNaN: "IsNan",
};
const opName = (op: Op): string => (otherNames[op] ??= op[0].toUpperCase() + op.slice(1));

/** Up to this rank, every op used here has a kernel. */
const maxRank = 5;

/** Axes of size 1 are left out wherever they change nothing, so that few handles need a reshape. */
const squeezed = (shape: Shape): Shape => shape.filter((size) => size !== 1);

/** A shape under which `operand` broadcasts to `squeezed(shape)`. */
function squeezedOperand(operand: tf.Tensor, shape: Shape): tf.TensorInfo {
  const missing = shape.length - operand.rank;
  const sizes = operand.shape.filter((_, axis) => shape[missing + axis] !== 1);
  const first = sizes.findIndex((size) => size !== 1);
  return shaped(operand, first < 0 ? [] : sizes.slice(first));
}

/** Runs an op along an axis. Above `maxRank`, the axes before and after are merged for it. */
function alongAxis(
  x: tf.Tensor,
  axis: number,
  shape: Shape,
  run: (x: tf.Tensor, axis: number) => tf.Tensor,
): tf.Tensor {
  if (x.rank <= maxRank) return run(x, axis);
  return tf.tidy(() => reshape(run(reshape(x, around(x.shape, axis)), 1), shape));
}

function broadcastTo(x: tf.Tensor, shape: Shape): tf.Tensor {
  if (shape.length <= maxRank) return execute("BroadcastTo", [x, shape]);
  return tf.tidy(() => {
    let sizes = withRank(x.shape, shape.length);
    let result = x;
    for (const axis of axesOf(shape).filter((own) => sizes[own] !== shape[own])) {
      const merged = around(sizes, axis);
      result = broadcastTo(reshape(result, merged), merged.with(1, shape[axis]));
      sizes = sizes.with(axis, shape[axis]);
    }
    return reshape(result, shape);
  });
}

function broadcasting(op: string, operands: readonly tf.Tensor[], shape: Shape): tf.Tensor {
  if (squeezed(shape).length <= maxRank)
    return execute(
      op,
      operands.map((operand) => squeezedOperand(operand, shape)),
      [],
      shape,
    );
  return tf.tidy(() => {
    const walk = broadcastWalk(
      shape,
      operands.map((operand) => operand.shape),
    );
    const merged = operandShapes(walk);
    const fitted = operands.map((operand, i) =>
      walk.shape.length <= maxRank
        ? reshape(operand, merged[i])
        : reshape(broadcastTo(operand, shape), [sizeOf(shape)]),
    );
    return reshape(execute(op, fitted), shape);
  });
}

/** Gives TensorFlow's complaint about an index the form that it has on wasm. */
function indexing(size: number, run: () => tf.Tensor): tf.Tensor {
  try {
    return run();
  } catch (cause) {
    const index = /= (?:\[-?\d+, )?(-?\d+)\]? (?:is not in|does not index)/.exec(
      (cause as Error).message,
    );
    throw index ? new RangeError(`Index ${index[1]} is not in [0, ${size}).`, { cause }) : cause;
  }
}

export const nativePrimitives: Primitives = {
  written,
  reshape,
  broadcastTo,
  cast: (x, dtype) =>
    execute("Cast", [shaped(x, storedShape(x))], [attribute.dtype("DstT", dtype)], x.shape),
  unary: (op, x) => execute(opName(op), [shaped(x, storedShape(x))], [], x.shape),
  binary: (op, a, b, shape) => broadcasting(opName(op), [a, b], shape),
  where: (condition, a, b, shape) => broadcasting("SelectV2", [condition, a, b], shape),
  softmax: (x) => execute("Softmax", [x]),
  cumsum: (x, axis) => execute("Cumsum", [x, axis]),
  topIndices: (x, k) => tf.tidy(() => executeAll("TopKV2", [x, k], [], 2)[1]),
  transpose: (x, perm) => execute("Transpose", [x, perm]),

  reduce(mode, x, axis) {
    const attributes = mode.startsWith("arg") ? [attribute.dtype("output_type", "int32")] : [];
    const [before, after] = [x.shape.slice(0, axis), x.shape.slice(axis + 1)].map(squeezed);
    const [sizes, own] =
      before.length + after.length < maxRank
        ? [[...before, x.shape[axis], ...after], before.length]
        : [around(x.shape, axis), 1];
    return execute(opName(mode), [shaped(x, sizes), own], attributes, x.shape.toSpliced(axis, 1));
  },

  concat: (xs, axis) =>
    execute(
      "ConcatV2",
      [...xs, axis],
      [
        attribute.int("N", xs.length),
        attribute.dtype("T", xs[0].dtype),
        attribute.dtype("Tidx", "int32"),
      ],
    ),

  slice: (x, axis, start, step, shape) =>
    alongAxis(x, axis, shape, (y, own) => {
      const begin = y.shape.map((_, i) => (i === own ? start : 0));
      if (step === 1) return execute("Slice", [y, begin, y.shape.with(own, shape[axis])]);
      const end = start + shape[axis] * step;
      // A negative end would count from the back; the mask means "as far as it goes".
      const mask = attribute.int("end_mask", end < 0 ? 1 << own : 0);
      const steps = y.shape.map((_, i) => (i === own ? step : 1));
      return execute("StridedSlice", [y, begin, y.shape.with(own, end), steps], [mask]);
    }),

  gather: (x, indices, axis, batchDims) =>
    indexing(x.shape[axis], () =>
      execute("GatherV2", [x, indices, axis], [attribute.int("batch_dims", batchDims)]),
    ),

  scatterAdd: (updates, indices, size) =>
    tf.tidy(() => {
      const [batch, count] = updates.shape;
      const column = [batch, count, 1];
      const rows = broadcastTo(reshape(indicesUpTo(batch), [batch, 1, 1]), column);
      const pairs = nativePrimitives.concat([rows, reshape(indices, column)], 2, column.with(2, 2));
      return indexing(size, () =>
        execute("ScatterNd", [pairs, updates, updates.shape.with(1, size)]),
      );
    }),

  matMul(a, b, transposeB, shape) {
    if (b.rank > 2) return execute("BatchMatMulV2", [a, b], [attribute.flag("adj_y", transposeB)]);
    // As a batch, b would be read once for each entry.
    const rows = shaped(a, [sizeOf(a.shape, 0, a.rank - 1), a.shape[a.rank - 1]]);
    return execute("MatMul", [rows, b], [attribute.flag("transpose_b", transposeB)], shape);
  },

  conv2d(x, filter, { strides, dilations, padding, depthwise }) {
    return execute(
      depthwise ? "DepthwiseConv2dNative" : "Conv2D",
      [x, filter],
      [
        attribute.int("strides", [1, ...strides, 1]),
        attribute.int("dilations", [1, ...dilations, 1]),
        attribute.text("padding", "EXPLICIT"),
        attribute.int("explicit_paddings", [0, 0, ...padding.flat(), 0, 0]),
      ],
    );
  },

  lstm,
};
