import { broadcastTo, reshape, tf, transpose } from "../../backend";
import { NnError } from "./context";
import type { Dim } from "./dim";
import { allocate, type DType, product, sameValues } from "./host";
import { matchDims, type Tensor } from "./tensor";

export function sizesOf(dims: readonly Dim[]): number[] {
  return dims.map((dim) => dim.size);
}

export function reshaped(raw: tf.Tensor, shape: readonly number[]): tf.Tensor {
  return sameValues(raw.shape, shape) ? raw : reshape(raw, shape);
}

/** All dims of the lists, each as often as in any one. The longest list keeps its order. */
export function unionOfDims(lists: readonly (readonly Dim[])[]): readonly Dim[] {
  let union = lists.reduce((a, b) => (b.length > a.length ? b : a));
  for (const dims of lists) {
    if (dims === union) continue;
    const places = matchDims(dims, union);
    if (!places.includes(-1)) continue;
    // Features stay last, where the kernels want them.
    const added = dims.filter((_, index) => places[index] < 0);
    const at = union.at(-1)?.kind === "feature" ? union.length - 1 : union.length;
    union = union.toSpliced(at, 0, ...added);
  }
  return union;
}

/** The dims of `x` other than the given ones, which it must have. */
export function otherDims(x: Tensor, dims: readonly Dim[]): Dim[] {
  const axes = dims.map((dim) => x.axisOf(dim));
  return x.dims.filter((_, axis) => !axes.includes(axis));
}

/** `x` with its axes in the given order, reshaped to `shape`. */
export function permuted(x: Tensor, axes: readonly number[], shape: readonly number[]): tf.Tensor {
  const moving = axes.filter((axis) => x.extents[axis].size !== 1);
  const isInOrder = moving.every((axis, index) => index === 0 || moving[index - 1] < axis);
  return reshaped(isInOrder ? x.raw : transpose(x.raw, [...axes]), shape);
}

/** `x` in the order of `dims`, with size 1 where it lacks one. */
export function aligned(x: Tensor, dims: readonly Dim[]): tf.Tensor {
  if (x.dims.length === dims.length && x.dims.every((dim, axis) => dim === dims[axis]))
    return x.raw;
  const axes = matchDims(dims, x.dims);
  const own = axes.filter((axis) => axis >= 0);
  if (own.length < x.dims.length) {
    const extra = x.dims.find((_, axis) => !own.includes(axis));
    throw new NnError(`${x} has dim ${extra}, which is not in [${dims.join(", ")}]`);
  }
  const shape = axes.map((axis) => (axis < 0 ? 1 : x.extents[axis].size));
  return permuted(x, own, shape);
}

/** `x` in the order of `dims`, repeated along those it lacks. */
export function expanded(x: Tensor, dims: readonly Dim[]): tf.Tensor {
  const raw = aligned(x, dims);
  return x.dims.length === dims.length ? raw : broadcastTo(raw, sizesOf(dims));
}

/** The time dim of `x`: the one dim along which its sequences run. */
export function sequenceDimOf(x: Tensor): Dim {
  const spatial = x.dims.filter((dim) => dim.kind === "spatial");
  const candidates = spatial.length === 1 ? spatial : spatial.filter((dim) => !dim.isStatic);
  if (candidates.length === 1) return candidates[0];
  throw new NnError(`cannot tell which dim of ${x} is its time; pass it as axis`);
}

export function fill(shape: readonly number[], value: number, dtype: DType = "float32"): tf.Tensor {
  const values = allocate(dtype, product(shape)).fill(
    dtype === "bool" ? Number(value !== 0) : value,
  );
  return tf.engine().makeTensor(values, [...shape], dtype);
}
