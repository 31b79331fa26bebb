import * as kernels from "../../backend";
import { tf } from "../../backend";
import { mergeDims, splitDims, withDims } from "../axes/shape";
import { NnError } from "../core/context";
import { Dim } from "../core/dim";
import { otherDims, permuted, sizesOf, unionOfDims } from "../core/layout";
import { standIn, staticDimFrom } from "../core/new-dims";
import { composite, primitive, wrap } from "../core/primitive";
import { matchDims, type Tensor } from "../core/tensor";
import { cast, maximum, where } from "../math/elementwise";
import { neutralValue, reduce } from "../math/reduce";
import { rangeOverDim, sequenceMask } from "../sources/creation";
import { cumsum } from "./frames";
import { gather, scatter } from "./gather";
import { rangeFromLength } from "./lengths";
import { maskPadding } from "./masking";

/** Where `mask` holds along `axis`, padding included. Behind each row's last position stands 0. */
function truePositions(mask: Tensor, axis: Dim, givenDim?: Dim): [Tensor, Dim] {
  const flags = cast(mask, "int32");
  const count = reduce(flags, { mode: "sum", axis, maskPadding: false });
  const [places, outDim] = rangeFromLength(count, { outDim: givenDim });
  // Place 0 takes the frames that are left out.
  const indices = where(mask, cumsum(flags, { axis }), 0);
  const placesDim = outDim.add(1);
  const positions = withDims(rangeOverDim(axis), mask.dims);
  const sorted = scatter(positions, { indices, axis, outDim: placesDim, maskPadding: false });
  return [gather(sorted, { axis: placesDim, indices: places.add(1) }), outDim];
}

/** The frames of each sequence where `mask` holds. */
export function keepFrames(
  x: Tensor,
  { mask, axis, ...options }: { mask: Tensor; axis: Dim; outDim?: Dim },
): [Tensor, Dim] {
  return composite("keepFrames", [x, mask], () => {
    const [indices, outDim] = truePositions(maskPadding(mask, { axis }), axis, options.outDim);
    return [maskPadding(gather(x, { axis, indices }), { axis: outDim }), outDim];
  });
}

/** The entries over `dims` where `mask` holds, along one new dim. Padding counts like any frame. */
export function booleanMask(
  x: Tensor,
  { mask, dims, ...options }: { mask: Tensor; dims: readonly Dim[]; outDim?: Dim },
): [Tensor, Dim] {
  return composite("booleanMask", [x, mask], () => {
    const [flags, axis] = mergeDims(mask, { dims });
    const [indices, outDim] = truePositions(flags, axis, options.outDim);
    return [gather(mergeDims(x, { dims })[0], { axis, indices }), outDim];
  });
}

function frameMask(dims: readonly Dim[]): Tensor {
  const masks = dims.filter((dim) => dim.kind !== "batch").map(sequenceMask);
  if (masks.length === 0) throw new NnError(`${dims.join(", ")} has no dim beside the batch`);
  return withDims(
    masks.reduce((left, right) => left.and(right)),
    dims,
  );
}

/** The frames over `dims`, a batch and a time dim, as one batch with no padding. */
export function pack(
  x: Tensor,
  { dims, outDim = new Dim("batch", "packed") }: { dims: readonly Dim[]; outDim?: Dim },
): [Tensor, Dim] {
  return composite("pack", [x], () => booleanMask(x, { mask: frameMask(dims), dims, outDim }));
}

/** The reverse of `pack`. The padding is zero. */
export function unpack(x: Tensor, { axis, dims }: { axis: Dim; dims: readonly Dim[] }): Tensor {
  return composite("unpack", [x], () => {
    const [flags, merged] = mergeDims(cast(frameMask(dims), "int32"), { dims });
    const places = maximum(cumsum(flags, { axis: merged }).sub(1), 0);
    const indices = splitDims(places, { axis: merged, dims });
    return maskPadding(gather(x, { axis, indices }), { axis: dims });
  });
}

/** For each value, where along `axis` it would go to keep `sorted` in order. */
export function searchSorted(
  sorted: Tensor,
  { values, axis, side = "left" }: { values: Tensor; axis: Dim; side?: "left" | "right" },
): Tensor {
  return primitive("searchSorted", [sorted, values], { axis, side }, (given, wanted) => {
    const largest = given.dtype === "float32" ? Infinity : 2 ** 31 - 1;
    const masked = maskPadding(given, { axis, value: largest });
    const shared = otherDims(masked, [axis]);
    const dims = unionOfDims([shared, wanted.dims]);
    const order = [...shared, ...dims.filter((dim) => !shared.some((other) => other.equals(dim)))];
    const rows = masked.data([...shared, axis]);
    const needles = withDims(wanted, shared).data(order);
    const perRow = (needles.length * axis.size) / rows.length;
    const places = Int32Array.from(needles, (value, index) => {
      const start = Math.floor(index / perRow) * axis.size;
      let [first, count] = [0, axis.size];
      while (count > 0) {
        const half = count >> 1;
        const probe = rows[start + first + half];
        const isPast = side === "left" ? probe >= value : probe > value;
        [first, count] = isPast ? [first, half] : [first + half + 1, count - half - 1];
      }
      return first;
    });
    return wrap(tf.tensor(places, sizesOf(order), "int32"), order);
  });
}

/** The `k` largest values along `axis`, in descending order, and where they stand. */
export function topK(
  source: Tensor,
  { axis = source.featureDim, k: count, outDim }: { axis?: Dim; k: number | Tensor; outDim?: Dim },
): [values: Tensor, indices: Tensor, dim: Dim] {
  return composite("topK", [source], () => {
    // A tensor gives the new dim its lengths, which may differ between sequences.
    const dim =
      typeof count === "number"
        ? standIn(outDim, staticDimFrom(axis, "spatial", "top", count))
        : rangeFromLength(count, { outDim })[1];
    const k = dim.size;
    const masked = maskPadding(source, { axis, value: neutralValue("max", source) });
    const [values, indices] = primitive("topK", [masked], { axis, k, outDim: dim }, (x) => {
      if (k > axis.size) throw new NnError(`cannot take the top ${k} along ${axis} of ${x}`);
      const rest = otherDims(x, [axis]);
      const order = [...matchDims(rest, x.dims), x.axisOf(axis)];
      const top = kernels.topK(permuted(x, order, sizesOf([...rest, axis])), k);
      return [wrap(top.values, [...rest, dim]), wrap(top.indices, [...rest, dim], axis)];
    });
    return [values, indices, dim];
  });
}
