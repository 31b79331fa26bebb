import * as kernels from "../../backend";
import { NnError } from "../core/context";
import { asDims, type Dim, hasDim } from "../core/dim";
import { product } from "../core/host";
import { aligned, expanded, otherDims, reshaped, sizesOf, unionOfDims } from "../core/layout";
import { standIn } from "../core/new-dims";
import { composite, primitive, wrap } from "../core/primitive";
import type { Tensor } from "../core/tensor";
import { constant, dimValue, length, rangeOverDim } from "../sources/creation";
import { minimum, where } from "../math/elementwise";
import { gather } from "../sequence/gather";

/** A tensor, and the dim along which `concat` joins it to the others. */
export type Part = readonly [Tensor, Dim];

/** Joins tensors, each along its own dim. Other dims broadcast; sequences are joined without gaps. */
export function concat(...parts: readonly Part[]): [Tensor, Dim] {
  const tensors = parts.map(([x]) => x);
  return composite("concat", tensors, () => {
    const dims = parts.map(([, dim]) => dim);
    const [joined, outDim] = concatPadded(...parts);
    if (dims.slice(0, -1).every((dim) => !dim.extent?.lengths)) return [joined, outDim];
    let indices = rangeOverDim(outDim);
    let start = constant(0, [], { dtype: "int32" });
    for (const dim of dims.slice(0, -1)) {
      const end = length(dim).add(start);
      start = start.add(dimValue(dim));
      indices = where(indices.lt(end), indices, indices.sub(end).add(start));
    }
    return [
      gather(joined, { axis: outDim, indices: minimum(indices, dimValue(outDim).sub(1)) }),
      outDim,
    ];
  });
}

/** Like `concat`, but the padding of each part stays between the sequences. */
export function concatPadded(...parts: readonly Part[]): [Tensor, Dim] {
  if (parts.length === 0) throw new NnError("concat needs at least one tensor");
  const outDim = parts.map(([, dim]) => dim).reduce((sum, dim) => sum.add(dim));
  return [join(parts, outDim), outDim];
}

export function join(parts: readonly Part[], outDim: Dim): Tensor {
  const axes = parts.map(([, dim]) => dim);
  const tensors = parts.map(([x]) => x);
  return primitive("concat", tensors, { axes, outDim }, (...inputs) => {
    const rests = inputs.map((x, index) => otherDims(x, [axes[index]]));
    const rest = unionOfDims(rests);
    const place = inputs[0].axisOf(axes[0]) + rest.length - rests[0].length;
    const raws = inputs.map((x, index) =>
      expanded(x, rest.toSpliced(place, 0, x.dims[x.axisOf(axes[index])])),
    );
    const raw = kernels.concat(raws, place);
    const labels = raw.dtype === "int32" ? inputs.find((x) => x.sparseDim)?.sparseDim : undefined;
    return wrap(raw, rest.toSpliced(place, 0, outDim), labels);
  });
}

/** Joins along the feature dims; that of the result is their sum, `a.add(b)`. */
export function concatFeatures(...tensors: readonly Tensor[]): Tensor {
  return composite("concatFeatures", tensors, () => {
    return concatPadded(...tensors.map((x): Part => [x, x.featureDim]))[0];
  });
}

/** Gives tensors a new dim, along which they lie side by side. */
export function stack(tensors: readonly Tensor[], { outDim }: { outDim: Dim }): Tensor {
  return primitive("stack", tensors.slice(), { outDim }, (...inputs) => stackAlong(inputs, outDim));
}

export function stackAlong(inputs: readonly Tensor[], outDim: Dim): Tensor {
  const rest = unionOfDims(inputs.map((x) => x.dims));
  const shape = [1, ...sizesOf(rest)];
  const raws = inputs.map((x) => reshaped(expanded(x, rest), shape));
  return wrap(kernels.concat(raws, 0), [outDim, ...rest], inputs.at(-1)?.sparseDim);
}

/** Cuts `axis`, by default the feature dim, into one tensor for each of `outDims`. */
export function split<const Dims extends readonly Dim[]>(
  source: Tensor,
  { axis = source.featureDim, outDims }: { axis?: Dim; outDims: Dims },
): { -readonly [Index in keyof Dims]: Tensor } {
  const pieces = primitive("split", [source], { axis, outDims }, (x) => {
    const place = x.axisOf(axis);
    if (sizesOf(outDims).reduce((sum, size) => sum + size, 0) !== axis.size) {
      throw new NnError(`${outDims.join(" + ")} do not add up to ${axis} of ${x}`);
    }
    let end = 0;
    return outDims.map((dim) => {
      const raw = kernels.slice(x.raw, place, end, (end += dim.size));
      return wrap(raw, x.dims.with(place, dim), x.sparseDim);
    });
  });
  return pieces as { -readonly [Index in keyof Dims]: Tensor };
}

/**
 * Unfolds `axis` into `dims`, the last running fastest. A dynamic axis is padded to a multiple of
 * the static dims, and the one dynamic dim gets the lengths that result.
 */
export function splitDims(
  source: Tensor,
  { axis, dims, padValue = 0 }: { axis: Dim; dims: readonly Dim[]; padValue?: number },
): Tensor {
  return primitive("splitDims", [source], { axis, dims, padValue }, (x) => {
    const place = x.axisOf(axis);
    const dynamic = dims.filter((dim) => !dim.isStatic);
    const chunk = product(sizesOf(dims.filter((dim) => dim.isStatic)));
    if (dynamic.length === 1) standIn(dynamic[0], axis.ceilDiv(chunk));
    const missing = product(sizesOf(dims)) - axis.size;
    if (missing < 0 || (missing > 0 && dynamic.length !== 1)) {
      throw new NnError(`${dims.join(" * ")} is not the size of ${axis} in ${x}`);
    }
    const padding = x.dims.map((_, at) => [0, at === place ? missing : 0] as const);
    const raw = missing > 0 ? kernels.pad(x.raw, padding, padValue) : x.raw;
    const outDims = x.dims.toSpliced(place, 1, ...dims);
    return wrap(reshaped(raw, sizesOf(outDims)), outDims, x.sparseDim);
  });
}

/**
 * Merges `dims` into one, the last running fastest. Merging with `batchDim` gives a new batch dim,
 * which `splitDims` undoes.
 */
export function mergeDims(
  source: Tensor,
  { dims, outDim }: { dims: readonly Dim[]; outDim?: Dim },
): [Tensor, Dim] {
  return composite("mergeDims", [source], () => {
    const merged = standIn(
      outDim,
      dims.reduce((total, dim) => total.mul(dim)),
    );
    const result = primitive("mergeDims", [source], { dims, outDim: merged }, (x) => {
      const rest = otherDims(x, dims);
      const last = Math.max(...dims.map((dim) => x.axisOf(dim)));
      const place = last - dims.length + 1;
      const outDims = rest.toSpliced(place, 0, merged);
      const raw = aligned(x, rest.toSpliced(place, 0, ...dims));
      return wrap(reshaped(raw, sizesOf(outDims)), outDims, x.sparseDim);
    });
    return [result, merged];
  });
}

/** The same values under another dim of the same size. A dim with no lengths takes the old ones. */
export function replaceDim(source: Tensor, { from, to }: { from: Dim; to: Dim }): Tensor {
  return primitive("replaceDim", [source], { from, to }, (x) =>
    wrap(x.raw, x.dims.with(x.axisOf(from), standIn(to, from, true)), x.sparseDim),
  );
}

/** Removes dims of size 1. */
export function squeeze(source: Tensor, { axis }: { axis: Dim | readonly Dim[] }): Tensor {
  const dims = asDims(axis);
  return primitive("squeeze", [source], { axis: dims }, (x) => {
    const rest = otherDims(x, dims);
    const wide = dims.find((dim) => dim.size !== 1);
    if (wide) throw new NnError(`cannot squeeze ${wide} of ${x}: its size is ${wide.size}`);
    return wrap(reshaped(x.raw, sizesOf(rest)), rest, x.sparseDim);
  });
}

/** Adds dims, along which the values repeat. */
export function expandDim(source: Tensor, { dim }: { dim: Dim | readonly Dim[] }): Tensor {
  const added = asDims(dim);
  return primitive("expandDim", [source], { dim: added }, (x) => {
    const known = added.find((each) => hasDim(x.dims, each));
    if (known) throw new NnError(`${x} already has dim ${known}`);
    const dims = [
      ...added.filter((each) => each.kind === "batch"),
      ...x.dims,
      ...added.filter((each) => each.kind !== "batch"),
    ];
    return wrap(expanded(x, dims), dims, x.sparseDim);
  });
}

/** `x` with those of `dims` added that it lacks. */
export function withDims(x: Tensor, dims: readonly Dim[]): Tensor {
  const missing = dims.filter((dim) => !x.has(dim));
  return missing.length > 0 ? expandDim(x, { dim: missing }) : x;
}
