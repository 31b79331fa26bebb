import * as kernels from "../../backend";
import { tf } from "../../backend";
import type { DType } from "../graph/data";
import type { Dim } from "../graph/dim";

export type BinaryKernel = Parameters<typeof kernels.binary>[0];
export type UnaryKernel = Parameters<typeof kernels.unary>[0];
export type ReduceMode = Parameters<typeof kernels.reduce>[0];

/** A tensor with a dim for each axis. */
export class Tagged {
  constructor(
    readonly tensor: tf.Tensor,
    readonly dims: readonly Dim[],
  ) {
    if (tensor.rank !== dims.length) {
      throw new Error(`a tensor of shape [${tensor.shape}] cannot have dims [${dims.join(", ")}]`);
    }
  }

  static scalar(value: number | boolean, dtype: DType = "float32"): Tagged {
    return new Tagged(tf.scalar(value, dtype), []);
  }

  static where(condition: Tagged, ifTrue: Tagged | number, ifFalse: Tagged | number): Tagged {
    const dtype = [ifTrue, ifFalse].find((side) => side instanceof Tagged)?.dtype;
    const [left, right] = [ifTrue, ifFalse].map((side) =>
      side instanceof Tagged ? side : Tagged.scalar(side, dtype),
    );
    const dims = unionOfDims(left, right, condition);
    return new Tagged(kernels.where(condition.to(dims), left.to(dims), right.to(dims)), dims);
  }

  /** Stacks values with the same dims along a new first axis. */
  static stack(values: readonly Tagged[], dim: Dim): Tagged {
    const dims = [dim, ...values[0].dims];
    const frames = values.map((value) => value.to(dims));
    return new Tagged(kernels.concat(frames, 0), dims);
  }

  get dtype(): DType {
    return this.tensor.dtype as DType;
  }

  axis(dim: Dim): number {
    const axis = this.dims.indexOf(dim);
    if (axis < 0) throw new Error(`no dim ${dim} in [${this.dims.join(", ")}]`);
    return axis;
  }

  size(dim: Dim): number {
    return this.tensor.shape[this.axis(dim)];
  }

  others(...dims: Dim[]): Dim[] {
    return this.dims.filter((dim) => !dims.includes(dim));
  }

  /** The tensor with its axes in this order, and an axis of size 1 for each dim that it lacks. */
  to(dims: readonly Dim[]): tf.Tensor {
    const order = dims.map((dim) => this.dims.indexOf(dim)).filter((axis) => axis >= 0);
    if (order.length !== this.dims.length) {
      throw new Error(`[${this.dims.join(", ")}] does not fit into [${dims.join(", ")}]`);
    }
    const inOrder = order.every((axis, index) => axis === index);
    const ordered = inOrder ? this.tensor : kernels.transpose(this.tensor, order);
    if (order.length === dims.length) return ordered;
    const shape = dims.map((dim) => (this.dims.includes(dim) ? this.size(dim) : 1));
    return kernels.reshape(ordered, shape);
  }

  /** The tensor with one axis for each group of dims. */
  grouped(...groups: (readonly Dim[])[]): tf.Tensor {
    const shape = groups.map((group) => group.reduce((size, dim) => size * this.size(dim), 1));
    return kernels.reshape(this.to(groups.flat()), shape);
  }

  map(compute: (tensor: tf.Tensor) => tf.Tensor): Tagged {
    return new Tagged(compute(this.tensor), this.dims);
  }

  /** The same values, to be disposed of on their own. */
  twin(): Tagged {
    return this.map((tensor) => kernels.reshape(tensor, tensor.shape));
  }

  /** Applies a kernel that works along one axis, which then is `outDim`. */
  along(dim: Dim, compute: (tensor: tf.Tensor, axis: number) => tf.Tensor, outDim = dim): Tagged {
    const axis = this.axis(dim);
    return new Tagged(compute(this.tensor, axis), this.dims.with(axis, outDim));
  }

  renamed(old: Dim, dim: Dim): Tagged {
    return this.along(old, (tensor) => tensor, dim);
  }

  unary(kernel: UnaryKernel): Tagged {
    return this.map((tensor) => kernels.unary(kernel, tensor));
  }

  binary(kernel: BinaryKernel, other: Tagged | number): Tagged {
    const keepsInteger = this.dtype === "int32" && Number.isInteger(other);
    const right =
      other instanceof Tagged ? other : Tagged.scalar(other, keepsInteger ? "int32" : "float32");
    const dims = unionOfDims(this, right);
    return new Tagged(kernels.binary(kernel, this.to(dims), right.to(dims)), dims);
  }

  add(other: Tagged | number): Tagged {
    return this.binary("add", other);
  }

  sub(other: Tagged | number): Tagged {
    return this.binary("sub", other);
  }

  mul(other: Tagged | number): Tagged {
    return this.binary("mul", other);
  }

  cast(dtype: DType): Tagged {
    return dtype === this.dtype ? this : this.map((tensor) => kernels.cast(tensor, dtype));
  }

  /** Knows nothing of padding: mask first. */
  reduce(mode: ReduceMode, dims: readonly Dim[]): Tagged {
    const axes = dims.map((dim) => this.axis(dim));
    return new Tagged(kernels.reduce(mode, this.tensor, axes), this.others(...dims));
  }

  slice(dim: Dim, start: number, end: number, outDim = dim): Tagged {
    return this.along(dim, (tensor, axis) => kernels.slice(tensor, axis, start, end), outDim);
  }

  frame(dim: Dim, index: number): Tagged {
    return this.slice(dim, index, index + 1).squeezed(dim);
  }

  squeezed(...dims: Dim[]): Tagged {
    const rest = this.others(...dims);
    const shape = rest.map((dim) => this.size(dim));
    return new Tagged(kernels.reshape(this.tensor, shape), rest);
  }

  split(dim: Dim, parts: readonly Dim[], sizes = parts.map((part) => part.fixedSize)): Tagged {
    const axis = this.axis(dim);
    const shape = this.tensor.shape.toSpliced(axis, 1, ...sizes);
    return new Tagged(kernels.reshape(this.tensor, shape), this.dims.toSpliced(axis, 1, ...parts));
  }

  merged(dims: readonly Dim[], outDim: Dim): Tagged {
    const rest = this.others(...dims);
    return new Tagged(this.grouped(...rest.map((dim) => [dim]), dims), [...rest, outDim]);
  }

  /** Sums the product over `reduced`. Other dims that both have are batch dims. */
  dot(other: Tagged, reduced: readonly Dim[]): Tagged {
    const shared = this.others(...reduced).filter((dim) => other.dims.includes(dim));
    const [rows, columns] = [this, other].map((side) => side.others(...reduced, ...shared));
    const batch = shared.length ? [shared] : [];
    const product = kernels.matMul(
      this.grouped(...batch, rows, reduced),
      other.grouped(...batch, reduced, columns),
    );
    const shape = [
      ...[...shared, ...rows].map((dim) => this.size(dim)),
      ...columns.map((dim) => other.size(dim)),
    ];
    return new Tagged(kernels.reshape(product, shape), [...shared, ...rows, ...columns]);
  }

  /** Multiplies by a matrix of shape [dim, outDim], or the reverse if `transposed`. */
  project(dim: Dim, matrix: tf.Tensor, outDim: Dim, transposed = false): Tagged {
    const rest = this.others(dim);
    const product = kernels.matMul(this.grouped(rest, [dim]), matrix, { transposeB: transposed });
    const shape = [...rest.map((other) => this.size(other)), product.shape[1] as number];
    return new Tagged(kernels.reshape(product, shape), [...rest, outDim]);
  }

  /** Picks positions along `dim`. Other dims that `indices` has too are batch dims. */
  gather(dim: Dim, indices: Tagged): Tagged {
    const shared = this.others(dim).filter((other) => indices.dims.includes(other));
    const [extra, rest] = [indices.others(...shared), this.others(dim, ...shared)];
    const picked = kernels.gather(
      this.to([...shared, dim, ...rest]),
      indices.cast("int32").to([...shared, ...extra]),
      shared.length,
      shared.length,
    );
    return new Tagged(picked, [...shared, ...extra, ...rest]);
  }
}

function unionOfDims(...values: Tagged[]): Dim[] {
  const widestFirst = values.toSorted((left, right) => right.dims.length - left.dims.length);
  return [...new Set(widestFirst.flatMap((value) => value.dims))];
}
