// Kernels that move values without computing on them.
import * as tf from "@tensorflow/tfjs-core";
import { alias, constant, differentiable } from "./gradients";
import { type DType, type Padding, primitives, type Shape } from "./primitives";
import {
  around,
  axesOf,
  broadcastShapes,
  resolveAxis,
  sameShape,
  sizeOf,
  withRank,
} from "./shapes";

export function filled(shape: Shape, value: number, dtype: tf.DataType = "float32"): tf.Tensor {
  const values = tf.util.getTypedArrayFromDType(dtype as DType, sizeOf(shape));
  if (value !== 0) values.fill(dtype === "bool" ? 1 : value);
  return tf.engine().makeTensor(values, [...shape], dtype);
}

/**
 * A float tensor made without an array of its own on the host: for a large one, fresh memory costs
 * more than filling it. `values` may fill and return the array that it is lent, and must make no tensor.
 */
export function written(shape: Shape, values: (lent: Float32Array) => Float32Array): tf.Tensor {
  if (shape.includes(0)) return filled(shape, 0);
  return primitives().written(shape, (lent) => {
    const given = values(lent);
    if (given.length !== lent.length) {
      throw new RangeError(`${given.length} values do not fill the shape [${shape}].`);
    }
    if (given.buffer !== lent.buffer || given.byteOffset !== lent.byteOffset) lent.set(given);
  });
}

/** A hint that tensors of about that many bytes are to come. */
export function reserve(bytes: number): void {
  primitives().reserve?.(Math.ceil(bytes));
}

/** As `differentiable`, but spares the back end an empty result. */
export function kernel(
  shape: Shape,
  dtype: tf.DataType,
  ...[inputs, forward, gradient]: Parameters<typeof differentiable>
): tf.Tensor {
  const compute = shape.includes(0) ? () => filled(shape, 0, dtype) : forward;
  return dtype === "float32" ? differentiable(inputs, compute, gradient) : constant(compute);
}

/** One size may be -1. */
export function reshape(x: tf.Tensor, sizes: Shape): tf.Tensor {
  const shape = sizes.includes(-1) ? tf.util.inferFromImplicitShape([...sizes], x.size) : sizes;
  if (sizeOf(shape) !== x.size) throw new RangeError(`Cannot reshape [${x.shape}] to [${shape}].`);
  const forward = (): tf.Tensor => primitives().reshape(x, shape);
  return kernel(shape, x.dtype, [x], forward, (dy) => reshape(dy, x.shape));
}

/** Floats are truncated towards zero. */
export function cast(x: tf.Tensor, dtype: DType): tf.Tensor {
  if (x.dtype === dtype) return reshape(x, x.shape);
  return constant(() => (x.size === 0 ? filled(x.shape, 0, dtype) : primitives().cast(x, dtype)));
}

/** The widest of the tensors' dtypes. */
export function commonDType(xs: readonly tf.Tensor[]): DType {
  if (xs.some((x) => x.dtype === "float32")) return "float32";
  return xs.some((x) => x.dtype === "int32") ? "int32" : "bool";
}

/** `x` itself if it has the dtype. For use inside `tf.tidy`. */
export function asDType(x: tf.Tensor, dtype: DType): tf.Tensor {
  return x.dtype === dtype ? x : cast(x, dtype);
}

export function transpose(x: tf.Tensor, perm: Shape): tf.Tensor {
  if (perm.length !== x.rank || !x.shape.every((_, axis) => perm.includes(axis))) {
    throw new RangeError(`[${perm}] is not an order of the axes of [${x.shape}].`);
  }
  const shape = perm.map((axis) => x.shape[axis]);
  const moved = perm.filter((axis) => x.shape[axis] !== 1);
  if (moved.every((axis, i) => i === 0 || moved[i - 1] < axis)) return reshape(x, shape);
  const forward = (): tf.Tensor => primitives().transpose(x, perm);
  return kernel(shape, x.dtype, [x], forward, (dy) => transpose(dy, inverseOrder(perm)));
}

export function inverseOrder(perm: Shape): number[] {
  return perm.map((_, axis) => perm.indexOf(axis));
}

export function broadcastTo(x: tf.Tensor, shape: Shape): tf.Tensor {
  if (!sameShape(broadcastShapes(x.shape, shape), shape)) {
    throw new RangeError(`Cannot broadcast [${x.shape}] to [${shape}].`);
  }
  if (sizeOf(shape) === x.size && x.size > 0) return reshape(x, shape);
  const forward = (): tf.Tensor => primitives().broadcastTo(x, shape);
  return kernel(shape, x.dtype, [x], forward, (dy) => sumTo(dy, x.shape));
}

/** Undoes a broadcast in a gradient. */
export function sumTo(dy: tf.Tensor, shape: Shape): tf.Tensor {
  const sizes = withRank(shape, dy.rank);
  const axes = axesOf(sizes).filter((axis) => sizes[axis] !== dy.shape[axis]);
  return tf.tidy(() => {
    const [merged, axis] = mergeAxes(asDType(dy, "float32"), axes);
    const summed = merged.shape.toSpliced(axis, 1);
    const forward = (): tf.Tensor =>
      dy.size === 0 ? filled(summed, 0) : primitives().reduce("sum", merged, axis);
    const sum = kernel(summed, "float32", [merged], forward, (spread) =>
      broadcastTo(reshape(spread, merged.shape.with(axis, 1)), merged.shape),
    );
    return reshape(sum, shape);
  });
}

/** `x` with the ascending `axes` as one, and the place of that one. For use inside `tf.tidy`. */
export function mergeAxes(x: tf.Tensor, axes: Shape): [tf.Tensor, number] {
  if (axes.length === 1) return [x, axes[0]];
  const count = sizeOf(axes.map((axis) => x.shape[axis]));
  if (axes.every((axis, i) => axis === axes[0] + i)) {
    const first = axes[0] ?? 0;
    return [reshape(x, x.shape.toSpliced(first, axes.length, count)), first];
  }
  const kept = axesOf(x.shape).filter((axis) => !axes.includes(axis));
  const shape = [...kept.map((axis) => x.shape[axis]), count];
  return [reshape(transpose(x, [...kept, ...axes]), shape), kept.length];
}

export function concat(xs: readonly tf.Tensor[], along: number): tf.Tensor {
  if (xs.length === 0) throw new RangeError("There is nothing to concatenate.");
  const dtype = commonDType(xs);
  if (xs.some((x) => x.dtype !== dtype)) {
    return tf.tidy(() =>
      concat(
        xs.map((x) => asDType(x, dtype)),
        along,
      ),
    );
  }
  const axis = resolveAxis(along, xs[0].shape);
  const starts = [0];
  for (const x of xs) {
    if (x.rank !== xs[0].rank || x.shape.some((n, i) => i !== axis && n !== xs[0].shape[i])) {
      throw new RangeError(`Cannot concatenate [${xs[0].shape}] and [${x.shape}] on axis ${axis}.`);
    }
    starts.push(starts[starts.length - 1] + x.shape[axis]);
  }
  const shape = xs[0].shape.with(axis, starts[xs.length]);
  const parts = xs.filter((x) => x.size > 0);
  const forward = (): tf.Tensor =>
    parts.length === 1 ? alias(parts[0]) : primitives().concat(parts, axis, shape);
  return kernel(shape, dtype, xs, forward, (dy, i) => slice(dy, axis, starts[i], starts[i + 1]));
}

/** Entries `start`, `start + step` … before `end`. Going backwards to the front, `end` is -1. */
export function slice(
  x: tf.Tensor,
  along: number,
  start: number,
  end: number,
  step = 1,
): tf.Tensor {
  const axis = resolveAxis(along, x.shape);
  const size = x.shape[axis];
  const count = Math.max(0, Math.ceil((end - start) / step));
  const last = start + (count - 1) * step;
  if (step === 0 || (count > 0 && (Math.min(start, last) < 0 || Math.max(start, last) >= size))) {
    throw new RangeError(`The slice ${start}:${end}:${step} is outside an axis of size ${size}.`);
  }
  if (step === 1 && count === size) return reshape(x, x.shape);
  const shape = x.shape.with(axis, count);
  const forward = (): tf.Tensor => primitives().slice(x, axis, start, step, shape);
  return kernel(shape, x.dtype, [x], forward, (dy) => {
    if (count === 0) return filled(x.shape, 0);
    if (step === 1) return padAxis(dy, axis, start, size - end, 0);
    const indices = Int32Array.from({ length: count }, (_, i) => start + i * step);
    return gatherGradient(dy, x.shape, tf.tensor(indices), axis, 0);
  });
}

function padAxis(
  x: tf.Tensor,
  axis: number,
  before: number,
  after: number,
  value: number,
): tf.Tensor {
  const margin = (size: number): tf.Tensor => filled(x.shape.with(axis, size), value, x.dtype);
  return concat([margin(before), x, margin(after)], axis);
}

export function pad(x: tf.Tensor, pairs: Padding, value = 0): tf.Tensor {
  if (pairs.length !== x.rank || pairs.flat().some((amount) => amount < 0)) {
    throw new RangeError(`Cannot pad [${x.shape}] by ${JSON.stringify(pairs)}.`);
  }
  return tf.tidy(() =>
    pairs.reduce(
      (y, [before, after], axis) =>
        before + after > 0 ? padAxis(y, axis, before, after, value) : y,
      reshape(x, x.shape),
    ),
  );
}

/** The first `batchDims` axes are shared; the other axes of `indices` take the place of `axis`. */
export function gather(x: tf.Tensor, indices: tf.Tensor, along: number, batchDims = 0): tf.Tensor {
  if (indices.dtype !== "int32") {
    return tf.tidy(() => gather(x, cast(indices, "int32"), along, batchDims));
  }
  const axis = resolveAxis(along, x.shape);
  if (
    batchDims > axis ||
    !sameShape(x.shape.slice(0, batchDims), indices.shape.slice(0, batchDims))
  ) {
    throw new RangeError(
      `[${x.shape}] and [${indices.shape}] lack ${batchDims} shared batch axes.`,
    );
  }
  const shape = x.shape.toSpliced(axis, 1, ...indices.shape.slice(batchDims));
  const forward = (): tf.Tensor => primitives().gather(x, indices, axis, batchDims, shape);
  return kernel(shape, x.dtype, [x, indices], forward, (dy, _, saved) =>
    gatherGradient(dy, x.shape, saved[1], axis, batchDims),
  );
}

function gatherGradient(
  dy: tf.Tensor,
  shape: Shape,
  indices: tf.Tensor,
  axis: number,
  batchDims: number,
): tf.Tensor {
  const batch = sizeOf(shape, 0, batchDims);
  const between = sizeOf(shape, batchDims, axis);
  const count = sizeOf(indices.shape, batchDims);
  const [outer, size, inner] = around(shape, axis);
  const repeated = broadcastTo(reshape(indices, [batch, 1, count]), [batch, between, count]);
  const updates = reshape(dy, [outer, count, inner]);
  return reshape(scatterAdd(updates, reshape(repeated, [outer, count]), size), shape);
}

/** Sums updates [B, N, F] into [B, size, F] at indices [B, N], which must be below `size`. */
export function scatterAdd(updates: tf.Tensor, indices: tf.Tensor, size: number): tf.Tensor {
  if (updates.dtype === "bool" || indices.dtype !== "int32") {
    const numbers = updates.dtype === "float32" ? "float32" : "int32";
    return tf.tidy(() => scatterAdd(cast(updates, numbers), cast(indices, "int32"), size));
  }
  if (updates.rank !== 3 || !sameShape(updates.shape.slice(0, 2), indices.shape)) {
    throw new RangeError(`Cannot scatter [${updates.shape}] by indices [${indices.shape}].`);
  }
  const shape = updates.shape.with(1, size);
  const forward = (): tf.Tensor =>
    updates.size === 0
      ? filled(shape, 0, updates.dtype)
      : primitives().scatterAdd(updates, indices, size);
  return kernel(shape, updates.dtype, [updates, indices], forward, (dy, _, saved) =>
    gather(dy, saved[1], 1, 1),
  );
}

/** 0, 1 … size - 1. */
export function indicesUpTo(size: number): tf.Tensor {
  const values = new Int32Array(size);
  for (let i = 0; i < size; i++) values[i] = i;
  return tf.engine().makeTensor(values, [size], "int32");
}
