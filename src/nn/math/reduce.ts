import * as kernels from "../../backend";
import { splitDims } from "../axes/shape";
import { NnError } from "../core/context";
import { asDims, type Dim, hasDim } from "../core/dim";
import { product } from "../core/host";
import { otherDims, permuted, reshaped, sizesOf } from "../core/layout";
import { staticDimFrom } from "../core/new-dims";
import { composite, primitive, wrap } from "../core/primitive";
import { matchDims, type Tensor } from "../core/tensor";
import { maskPadding, needsMask } from "../sequence/masking";
import { constant } from "../sources/creation";
import { maximum } from "./elementwise";

/** One of `sum`, `mean`, `max`, `min`, `prod`, `logSumExp`, `any`, `all`, `argMax` and `argMin`. */
export type ReduceMode = kernels.ReduceMode;

/** How and over which dims `reduce` reduces. */
export interface ReduceOptions {
  readonly mode: ReduceMode;
  readonly axis: Dim | readonly Dim[];
  /** With false, padded frames count like any other. */
  readonly maskPadding?: boolean;
}

export function neutralValue(mode: ReduceMode, x: Tensor): number {
  const largest = x.dtype === "float32" ? 3.4028234663852886e38 : 2 ** 31 - 1;
  if (mode === "max" || mode === "argMax" || mode === "logSumExp") {
    return x.dtype === "bool" ? 0 : -largest;
  }
  if (mode === "min" || mode === "argMin") return largest;
  return mode === "prod" || mode === "all" ? 1 : 0;
}

/**
 * Reduces over `axis`, as by a sum, mean or maximum, and so removes those dims. Padded frames do
 * not count.
 */
export function reduce(source: Tensor, options: ReduceOptions): Tensor {
  const { mode, maskPadding: masks = true } = options;
  const axis = asDims(options.axis);
  return primitive("reduce", [source], { mode, axis, maskPadding: masks }, (x) => {
    const padded = masks ? axis.filter((dim) => x.has(dim) && needsMask(x, dim)) : [];
    if (mode === "mean" && padded.length > 0) {
      const count = reduce(constant(1, axis), { mode: "sum", axis: padded });
      const rest = axis.filter((dim) => !hasDim(padded, dim));
      const total = reduce(count, { mode: "sum", axis: rest });
      return reduce(x, { mode: "sum", axis }).div(maximum(total, 1));
    }
    const y =
      padded.length > 0 ? maskPadding(x, { axis: padded, value: neutralValue(mode, x) }) : x;
    const axes = axis.map((dim) => y.axisOf(dim));
    const isIndex = mode === "argMax" || mode === "argMin";
    if (isIndex && axis.length !== 1) throw new NnError(`${mode} of ${x} needs exactly one axis`);
    return wrap(
      kernels.reduce(mode, y.raw, axes),
      otherDims(y, axis),
      isIndex ? axis[0] : undefined,
    );
  });
}

/**
 * The axis of `softmax` and `logSoftmax`. With `maskPadding: false`, its padded frames count too.
 */
export interface SoftmaxOptions {
  /** By default the feature dim. */
  readonly axis?: Dim;
  readonly maskPadding?: boolean;
}

function normalize(
  name: "softmax" | "logSoftmax",
  source: Tensor,
  options: SoftmaxOptions,
): Tensor {
  const { axis = source.featureDim, maskPadding: masks = true } = options;
  return primitive(name, [source], { axis, maskPadding: masks }, (x) => {
    const y = masks && !axis.isStatic ? maskPadding(x, { axis, value: -Infinity }) : x;
    return wrap(kernels[name](y.raw, y.axisOf(axis)), y.dims);
  });
}

/**
 * Probabilities over `axis`, by default the feature dim. Over a time dim, padded frames do not
 * count.
 */
export function softmax(x: Tensor, options: SoftmaxOptions = {}): Tensor {
  return normalize("softmax", x, options);
}

/** Log probabilities over `axis`, by default the feature dim. Padded frames do not count. */
export function logSoftmax(x: Tensor, options: SoftmaxOptions = {}): Tensor {
  return normalize("logSoftmax", x, options);
}

/** The dims that `dot` sums over. With `maskPadding: false`, their padded frames count too. */
export interface DotOptions {
  readonly reduce: Dim | readonly Dim[];
  readonly maskPadding?: boolean;
}

/** Multiplies and sums over `reduce`. Other dims that both tensors have are paired up. */
export function dot(left: Tensor, right: Tensor, options: DotOptions): Tensor {
  const { maskPadding: masks = true } = options;
  const summed = asDims(options.reduce);
  return primitive("dot", [left, right], { reduce: summed, maskPadding: masks }, (a, b) => {
    for (const dim of masks ? summed : []) {
      if (!dim.extent?.lengths) continue;
      if (maskedSize(a, dim) <= maskedSize(b, dim)) a = maskPadding(a, { axis: dim });
      else b = maskPadding(b, { axis: dim });
    }
    return multiply(a, b, summed);
  });
}

function maskedSize(x: Tensor, dim: Dim): number {
  const added = dim.extent?.lengths?.dims.filter((of) => !x.has(of)) ?? [];
  return product(x.shape) * product(sizesOf(added));
}

function multiply(a: Tensor, b: Tensor, summed: readonly Dim[]): Tensor {
  const [sumA, sumB] = [a, b].map((x) => summed.map((dim) => x.axisOf(dim)));
  const restA = a.dims.map((_, axis) => axis).filter((axis) => !sumA.includes(axis));
  const restB = b.dims.map((_, axis) => axis).filter((axis) => !sumB.includes(axis));
  const dimsAt = (x: Tensor, axes: number[]): Dim[] => axes.map((axis) => x.dims[axis]);
  const partners = matchDims(dimsAt(a, restA), dimsAt(b, restB));
  const pairedA = restA.filter((_, index) => partners[index] >= 0);
  const pairedB = partners.filter((place) => place >= 0).map((place) => restB[place]);
  const ownA = restA.filter((axis) => !pairedA.includes(axis));
  const ownB = restB.filter((axis) => !pairedB.includes(axis));

  const count = (x: Tensor, axes: number[]): number => product(sizesOf(dimsAt(x, axes)));
  const lead = pairedA.length > 0 ? [count(a, pairedA)] : [];
  const [rows, inner, columns] = [count(a, ownA), count(a, sumA), count(b, ownB)];
  const transposeB = ownB.length > 0 && sumB.includes(b.dims.length - 1);
  const raw = kernels.matMul(
    permuted(a, [...pairedA, ...ownA, ...sumA], [...lead, rows, inner]),
    transposeB
      ? permuted(b, [...pairedB, ...ownB, ...sumB], [...lead, columns, inner])
      : permuted(b, [...pairedB, ...sumB, ...ownB], [...lead, inner, columns]),
    { transposeB },
  );
  const dims = [...dimsAt(a, [...pairedA, ...ownA]), ...dimsAt(b, ownB)];
  return wrap(reshaped(raw, sizesOf(dims)), dims);
}

/** How many neighbouring features `reduceOut` reduces to one, and how. */
export interface ReduceOutOptions {
  readonly mode: ReduceMode;
  readonly numPieces: number;
  readonly axis?: Dim;
  readonly outDim?: Dim;
}

/** Reduces each run of `numPieces` features to one; with mode "max" this is maxout. */
export function reduceOut(x: Tensor, options: ReduceOutOptions): Tensor {
  return composite("reduceOut", [x], () => {
    const { mode, numPieces, axis = x.featureDim, outDim = axis.div(numPieces) } = options;
    const pieces = staticDimFrom(axis, "spatial", "pieces", numPieces);
    return reduce(splitDims(x, { axis, dims: [outDim, pieces] }), { mode, axis: pieces });
  });
}
