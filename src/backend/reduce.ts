// Kernels that look along an axis.
import * as tf from "@tensorflow/tfjs-core";
import { binary, shareOf, unary, where } from "./elementwise";
import { constant, differentiable } from "./gradients";
import {
  asDType,
  broadcastTo,
  cast,
  filled,
  gather,
  kernel,
  mergeAxes,
  reshape,
  slice,
  transpose,
} from "./layout";
import { type PrimitiveReduction, primitives, type Shape } from "./primitives";
import { axesOf, resolveAxis } from "./shapes";

export type ReduceMode = PrimitiveReduction | "mean" | "logSumExp" | "any" | "all";

/**
 * Drops the axes. `mean` and `logSumExp` give floats. `argMax` and `argMin` take the first of equal
 * values, and count through several axes in row-major order.
 */
export function reduce(mode: ReduceMode, x: tf.Tensor, along: Shape | number): tf.Tensor {
  const only = typeof along === "number" ? along : along.length === 1 ? along[0] : undefined;
  if (only !== undefined) return tf.tidy(() => reduceAxis(mode, x, resolveAxis(only, x.shape)));
  const resolved = (typeof along === "number" ? [along] : along).map((axis) =>
    resolveAxis(axis, x.shape),
  );
  const axes = [...new Set(resolved)].sort((a, b) => a - b);
  return tf.tidy(() => reduceAxis(mode, ...mergeAxes(x, axes)));
}

function reduceAxis(mode: ReduceMode, x: tf.Tensor, axis: number): tf.Tensor {
  switch (mode) {
    case "mean":
      return binary(
        "div",
        reduceAxis("sum", asDType(x, "float32"), axis),
        filled([], x.shape[axis]),
      );
    case "any":
      return cast(reduceAxis("sum", asDType(x, "bool"), axis), "bool");
    case "all":
      return unary("not", reduceAxis("any", unary("not", x), axis));
    case "logSumExp":
      return logSumExp(asDType(x, "float32"), axis);
    default:
      if (x.dtype !== "bool") return reduceNumbers(mode, x, axis);
      if (mode === "max" || mode === "min")
        return reduceAxis(mode === "max" ? "any" : "all", x, axis);
      return reduceNumbers(mode, cast(x, "int32"), axis);
  }
}

function keepAxis(reduced: tf.Tensor, axis: number): tf.Tensor {
  return reshape(reduced, reduced.shape.toSpliced(axis, 0, 1));
}

const sumKeepingAxis = (x: tf.Tensor, axis: number): tf.Tensor =>
  keepAxis(reduceAxis("sum", x, axis), axis);

function neutralValue(mode: PrimitiveReduction, dtype: tf.DataType): number {
  if (mode === "max") return dtype === "float32" ? -Infinity : -(2 ** 31);
  if (mode === "min") return dtype === "float32" ? Infinity : 2 ** 31 - 1;
  return mode === "prod" ? 1 : 0;
}

function reduceNumbers(mode: PrimitiveReduction, x: tf.Tensor, axis: number): tf.Tensor {
  const shape = x.shape.toSpliced(axis, 1);
  const dtype = mode === "argMax" || mode === "argMin" ? "int32" : x.dtype;
  const forward = (): tf.Tensor =>
    x.size === 0
      ? filled(shape, neutralValue(mode, dtype), dtype)
      : primitives().reduce(mode, x, axis);
  return kernel(shape, dtype, [x], forward, (dy, _, [saved], y) => {
    const spread = keepAxis(dy, axis);
    if (mode === "sum") return broadcastTo(spread, x.shape);
    if (mode === "prod") return binary("mul", spread, productOfOthers(saved, axis));
    const isExtreme = binary("equal", saved, keepAxis(y, axis));
    return binary("mul", isExtreme, binary("div", spread, sumKeepingAxis(isExtreme, axis)));
  });
}

function productOfOthers(x: tf.Tensor, axis: number): tf.Tensor {
  const isZero = binary("equal", x, filled([], 0));
  const nonZero = where(isZero, filled([], 1), x);
  const othersHaveZero = binary("greater", sumKeepingAxis(isZero, axis), isZero);
  const product = keepAxis(reduceAxis("prod", nonZero, axis), axis);
  return where(othersHaveZero, filled([], 0), binary("div", product, nonZero));
}

function logSumExp(x: tf.Tensor, axis: number): tf.Tensor {
  const forward = (): tf.Tensor => {
    const largest = reduceAxis("max", x, axis);
    const shift = where(unary("isFinite", largest), largest, filled([], 0));
    const shifted = unary("exp", binary("sub", x, keepAxis(shift, axis)));
    return binary("add", unary("log", reduceAxis("sum", shifted, axis)), shift);
  };
  return differentiable([x], forward, (dy, _, [saved], y) =>
    binary("mul", keepAxis(dy, axis), shareOf(saved, keepAxis(y, axis))),
  );
}

export function softmax(x: tf.Tensor, along: number): tf.Tensor {
  const axis = resolveAxis(along, x.shape);
  const last = x.rank - 1;
  if (axis !== last || x.dtype !== "float32") {
    const swap = axesOf(x.shape).with(axis, last).with(last, axis);
    return tf.tidy(() => transpose(softmax(transpose(asDType(x, "float32"), swap), last), swap));
  }
  const forward = (): tf.Tensor => primitives().softmax(x);
  return kernel(x.shape, "float32", [x], forward, (dy, _, __, y) =>
    binary("mul", y, binary("sub", dy, sumKeepingAxis(binary("mul", dy, y), axis))),
  );
}

export function logSoftmax(x: tf.Tensor, along: number): tf.Tensor {
  const axis = resolveAxis(along, x.shape);
  return tf.tidy(() => {
    // Shifting first keeps the digits of small log probabilities beside large logits.
    const largest = constant(() => keepAxis(reduceAxis("max", x, axis), axis));
    const shifted = binary("sub", x, largest);
    return binary("sub", shifted, unary("log", sumKeepingAxis(unary("exp", shifted), axis)));
  });
}

export function cumsum(x: tf.Tensor, along: number): tf.Tensor {
  if (x.dtype === "bool") return tf.tidy(() => cumsum(cast(x, "int32"), along));
  const axis = resolveAxis(along, x.shape);
  const reverse = (y: tf.Tensor): tf.Tensor => slice(y, axis, y.shape[axis] - 1, -1, -1);
  const forward = (): tf.Tensor => primitives().cumsum(x, axis);
  return kernel(x.shape, x.dtype, [x], forward, (dy) => reverse(cumsum(reverse(dy), axis)));
}

/** The `k` largest along the last axis, in descending order; of equal ones the earlier first. */
export function topK(x: tf.Tensor, k: number): { values: tf.Tensor; indices: tf.Tensor } {
  const last = resolveAxis(-1, x.shape);
  if (k < 0 || k > x.shape[last])
    throw new RangeError(`Cannot take ${k} of ${x.shape[last]} values.`);
  const shape = x.shape.with(last, k);
  return tf.tidy(() => {
    const numbers = x.dtype === "bool" ? cast(x, "int32") : x;
    const indices = constant(() =>
      shape.includes(0) ? filled(shape, 0, "int32") : primitives().topIndices(numbers, k),
    );
    return { values: gather(x, indices, last, last), indices };
  });
}
