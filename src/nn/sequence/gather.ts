import * as kernels from "../../backend";
import { NnError } from "../core/context";
import { asDims, type Dim, hasDim } from "../core/dim";
import { product } from "../core/host";
import { aligned, expanded, otherDims, permuted, reshaped, sizesOf } from "../core/layout";
import { composite, primitive, wrap } from "../core/primitive";
import { matchDims, type Tensor } from "../core/tensor";
import { clip, maximum } from "../math/elementwise";
import { length } from "../sources/creation";
import { maskPadding } from "./masking";

/** The positions that `gather` picks, and the dim that they index. */
export interface GatherOptions {
  /** Dims that it shares with the source are paired up. A negative number counts from the end. */
  readonly indices: Tensor | number;
  /** By default the sparse dim of `indices`. */
  readonly axis?: Dim;
  /** Moves indices outside a sequence to its first or last frame, instead of failing. */
  readonly clip?: boolean;
}

/** Picks the values at `indices` along one dim. */
export function gather(source: Tensor, options: GatherOptions): Tensor {
  const { indices } = options;
  const axis = options.axis ?? (typeof indices === "number" ? undefined : indices.sparseDim);
  if (!axis) throw new NnError(`gather from ${source} needs an axis`);
  if (typeof indices !== "number" && !options.clip) {
    return primitive("gather", [source, indices], { axis }, (x, at) => {
      checkIndices(at, axis);
      return gatherAlong(x, x.axisOf(axis), at);
    });
  }
  if (typeof indices === "number" && !options.clip && (indices >= 0 || axis.isStatic)) {
    return frameAt(source, axis, indices < 0 ? indices + axis.size : indices);
  }
  return composite("gather", [source], () => {
    const size = length(axis);
    const first = typeof indices === "number" && indices >= 0 ? size.mul(0) : size;
    const at = typeof indices === "number" ? first.add(indices) : indices;
    return gather(source, { axis, indices: clip(at, { min: 0, max: maximum(size.sub(1), 0) }) });
  });
}

function frameAt(source: Tensor, axis: Dim, index: number): Tensor {
  return primitive("frame", [source], { axis, index }, (x) => {
    const place = x.axisOf(axis);
    if (index < 0 || index >= axis.size) throw new NnError(`${x} has no ${index} along ${axis}`);
    const rest = otherDims(x, [axis]);
    const raw = kernels.slice(x.raw, place, index, index + 1);
    return wrap(reshaped(raw, sizesOf(rest)), rest, x.sparseDim);
  });
}

/** `sources` is over the batch and a later beam than that of `x`. */
export function gatherFromBeam(source: Tensor, sources: Tensor): Tensor {
  // The pointers are an option, as inputs would be moved to a common beam first.
  return primitive("followBeam", [source], { sources }, (x) =>
    gatherAlong(
      x,
      x.dims.findIndex((dim) => dim.kind === "beam"),
      sources,
    ),
  );
}

function checkIndices(indices: Tensor, axis: Dim): void {
  if (indices.dtype === "float32") throw new NnError(`${indices} holds floats, not indices`);
  const { size } = axis;
  for (const index of indices.hostValues()) {
    if (index < 0 || index >= size) {
      throw new NnError(`${indices} holds ${index}, which is outside ${axis.name}(${size})`);
    }
  }
}

function gatherAlong(x: Tensor, place: number, indices: Tensor): Tensor {
  const axes = x.dims.map((_, axis) => axis).filter((axis) => axis !== place);
  const paired = axes.filter((axis) => indices.has(x.dims[axis]));
  const own = axes.filter((axis) => !paired.includes(axis));
  const [before, after] = [own.filter((axis) => axis < place), own.filter((axis) => axis > place)];
  const [pairedDims, beforeDims, afterDims] = [paired, before, after].map((group) =>
    group.map((axis) => x.dims[axis]),
  );
  const newDims = indices.dims.filter((dim) => !hasDim(pairedDims, dim));
  const count = (dims: Dim[]): number => product(sizesOf(dims));
  const shape = [count(pairedDims), count(beforeDims), x.shape[place], count(afterDims)];
  const positions = aligned(indices, [...pairedDims, ...newDims]);
  const raw = kernels.gather(
    permuted(x, [...paired, ...before, place, ...after], shape),
    reshaped(positions, [count(pairedDims), count(newDims)]),
    2,
    1,
  );
  const dims = [...pairedDims, ...beforeDims, ...newDims, ...afterDims];
  return wrap(reshaped(raw, sizesOf(dims)), dims, x.sparseDim);
}

/** Where `scatter` puts each frame, and along which new dim. */
export interface ScatterOptions {
  /** For each frame of the source, its position along `outDim`. */
  readonly indices: Tensor;
  /** The dims of the source whose frames are moved. */
  readonly axis: Dim | readonly Dim[];
  readonly outDim: Dim;
  readonly maskPadding?: boolean;
}

/** The reverse of `gather`: frames that land on one position are summed, and the rest is zero. */
export function scatter(source: Tensor, options: ScatterOptions): Tensor {
  const { outDim, maskPadding: masks = true } = options;
  const axis = asDims(options.axis);
  const settings = { axis, outDim, maskPadding: masks };
  return primitive("scatter", [source, options.indices], settings, (given, givenIndices) => {
    const [x, indices] = [given, givenIndices].map((each) =>
      masks ? maskPadding(each, { axis: axis.filter((dim) => each.has(dim)) }) : each,
    );
    checkIndices(indices, outDim);
    const paired = indices.dims.filter((dim) => !hasDim(axis, dim));
    const places = matchDims(x.dims, [...paired, ...axis]);
    const own = x.dims.filter((_, index) => places[index] < 0);
    const shape = [paired, axis, own].map((dims) => product(sizesOf(dims)));
    const raw = kernels.scatterAdd(
      reshaped(expanded(x, [...paired, ...axis, ...own]), shape),
      reshaped(expanded(indices, [...paired, ...axis]), shape.slice(0, 2)),
      outDim.size,
    );
    const dims = [...paired, outDim, ...own];
    return wrap(reshaped(raw, sizesOf(dims)), dims);
  });
}

/** Labels as vectors over their sparse dim. */
export function oneHot(labels: Tensor, { dim = labels.sparseDim }: { dim?: Dim } = {}): Tensor {
  if (!dim) throw new NnError(`${labels} has no sparse dim; give oneHot a dim`);
  return primitive("oneHot", [labels], { dim }, (x) =>
    wrap(kernels.oneHot(x.raw, dim.size), [...x.dims, dim]),
  );
}
