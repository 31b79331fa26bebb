import { tf } from "../../backend";
import { batchDim, type Dim, lengthsOf } from "../core/dim";
import type { DType, HostInts } from "../core/host";
import { interceptable } from "../core/intercept";
import { fill, sizesOf } from "../core/layout";
import { composite, primitive, wrap } from "../core/primitive";
import type { Tensor } from "../core/tensor";

/** The type of a constant: by default `float32`, or `int32` if it has a sparse dim. */
export interface ConstantOptions {
  readonly dtype?: DType;
  readonly sparseDim?: Dim;
}

/** A tensor over `dims` with one value everywhere; without `dims`, a scalar. */
export function constant(
  value: number | boolean,
  dims: readonly Dim[] = [],
  { sparseDim, dtype: given }: ConstantOptions = {},
): Tensor {
  const dtype = given ?? (sparseDim ? "int32" : typeof value === "boolean" ? "bool" : "float32");
  return primitive("constant", [], { value, dims, dtype, sparseDim }, () => {
    return wrap(fill(sizesOf(dims), Number(value), dtype), dims, sparseDim);
  });
}

/** A tensor of zeros over `dims`. */
export function zeros(dims: readonly Dim[], options?: ConstantOptions): Tensor {
  return constant(0, dims, options);
}

/** A tensor of ones over `dims`. */
export function ones(dims: readonly Dim[], options?: ConstantOptions): Tensor {
  return constant(1, dims, options);
}

/** 0, 1, 2 … along `dim`, as labels of it. */
export function rangeOverDim(dim: Dim): Tensor {
  return primitive("rangeOverDim", [], { dim }, () => {
    const positions = new Int32Array(dim.size).map((_, index) => index);
    return wrap(tf.tensor(positions, [dim.size], "int32"), [dim], dim);
  });
}

/** Each sequence's length along `dim`; a scalar for a static dim. */
export function length(dim: Dim): Tensor {
  return primitive("length", [], { dim }, () => {
    const extent = dim.requireExtent();
    const isPerSequence = !dim.isStatic && dim.kind !== "batch" && batchDim.extent;
    if (!extent.lengths && isPerSequence) return constant(dim.size, [batchDim], { dtype: "int32" });
    return fromHostInts(lengthsOf(extent));
  });
}

/** The padded size of `dim`, as a scalar. */
export function dimValue(dim: Dim): Tensor {
  return primitive("dimValue", [], { dim }, () => constant(dim.size, [], { dtype: "int32" }));
}

/** True on the frames of `dim` that are not padding. */
export function sequenceMask(dim: Dim): Tensor {
  return composite("sequenceMask", [], () => rangeOverDim(dim).lt(length(dim)));
}

export function fromHostInts({ dims, shape, values }: HostInts, sparseDim?: Dim): Tensor {
  return primitive("integers", [], { dims, values, sparseDim }, () =>
    wrap(tf.tensor(values, [...shape], "int32"), dims, sparseDim),
  );
}

/** The values of `x` in JavaScript memory, over the batch and the beam first. */
export function toHostInts(x: Tensor): HostInts {
  const rank = (dim: Dim): number => ["beam", "batch"].indexOf(dim.kind);
  const dims = x.dims.toSorted((a, b) => rank(b) - rank(a));
  const shape = dims.map((dim) => x.size(dim));
  return interceptable("toHostInts", [x], () => ({
    dims,
    shape,
    values: Int32Array.from(x.data(dims)),
  }));
}
