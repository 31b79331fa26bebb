import { mergeDims, splitDims, withDims } from "../axes/shape";
import { batchDim, type Dim } from "../core/dim";
import { standIn, staticDimFrom } from "../core/new-dims";
import { composite } from "../core/primitive";
import type { Tensor } from "../core/tensor";
import { clip, maximum, minimum, where } from "../math/elementwise";
import { dimValue, length, ones, rangeOverDim } from "../sources/creation";
import { gather, scatter } from "./gather";
import { rangeFromLength, withLengths } from "./lengths";
import { maskPadding } from "./masking";
import { asTensor } from "./slicing";

/** The settings of the `window` call that `fold` reverses. Overlaps are summed by default. */
export interface FoldOptions {
  readonly axis: Dim;
  readonly windowDim: Dim;
  readonly mode?: "sum" | "mean";
  /** How many frames of a window lie before its own. By default it is in the middle. */
  readonly left?: number;
  readonly padding?: "same" | "valid";
  readonly stride?: number;
  readonly outDim?: Dim;
}

/** The reverse of `window`: adds up what the windows hold for each frame. */
export function fold(x: Tensor, options: FoldOptions): [Tensor, Dim] {
  const { axis, windowDim, mode = "sum", padding = "same", stride = 1 } = options;
  return composite("fold", [x], () => {
    const margin = windowDim.size - 1;
    const left = padding === "same" ? (options.left ?? Math.floor(margin / 2)) : 0;
    const reach = axis.mul(stride).add(margin);
    const given = options.outDim;
    const outDim = given?.isCurrent
      ? given
      : standIn(given, padding === "same" ? axis.mul(stride) : reach);
    const indices = rangeOverDim(axis).mul(stride).add(rangeOverDim(windowDim));
    const total = (values: Tensor): Tensor =>
      gather(scatter(values, { indices, axis: [axis, windowDim], outDim: reach }), {
        axis: reach,
        indices: rangeOverDim(outDim).add(left),
      });
    if (mode === "sum") return [total(x), outDim];
    return [total(x).div(maximum(total(ones([axis, windowDim])), 1)), outDim];
  });
}

/** For `chunk`: each chunk has `size` frames, and starts `step` frames after the previous one. */
export interface ChunkOptions {
  readonly axis: Dim;
  readonly size: number;
  readonly step: number;
  readonly batch?: Dim;
}

/** Cuts sequences into chunks that are sequences of their own, in the batch `batch.mul(chunksDim)`. */
export function chunk(
  x: Tensor,
  { axis, size, step, batch = batchDim }: ChunkOptions,
): [Tensor, chunkTime: Dim, chunksDim: Dim] {
  return composite("chunk", [x], () => {
    const count = maximum(dimValue(axis).add(step - 1 - size), 0)
      .floorDiv(step)
      .add(1);
    const [chunks, chunksDim] = rangeFromLength(count);
    const [starts, dims] = [chunks.mul(step), [batch, chunksDim]];
    const frameDim = staticDimFrom(axis, "spatial", "chunk", size);
    const indices = starts.add(rangeOverDim(frameDim));
    const frames = gather(x, { axis, indices, clip: true });
    const [merged] = mergeDims(where(indices.lt(length(axis)), frames, asTensor(0, x)), { dims });
    const left = clip(length(axis).sub(starts), { min: 0, max: size });
    const [lengths] = mergeDims(withDims(left, dims), { dims });
    return [...withLengths(merged, { axis: frameDim, lengths }), chunksDim];
  });
}

/** The dims and the step of the `chunk` call that `unchunk` reverses. */
export interface UnchunkOptions {
  /** The two dims that `chunk` returned. */
  readonly axis: Dim;
  readonly chunksDim: Dim;
  readonly step: number;
  /** The dim that was cut. */
  readonly outDim: Dim;
  readonly batch?: Dim;
}

/** The reverse of `chunk`. Where chunks overlap, it takes their mean. */
export function unchunk(x: Tensor, options: UnchunkOptions): Tensor {
  const { axis, chunksDim, step, outDim, batch = batchDim } = options;
  return composite("unchunk", [x], () => {
    const merged = batch.mul(chunksDim);
    const positions = rangeOverDim(chunksDim).mul(step).add(rangeOverDim(axis));
    // What lies past the end is padding, which adds nothing wherever it goes.
    const indices = minimum(positions, dimValue(outDim).sub(1));
    const total = (values: Tensor): Tensor => {
      const chunks = splitDims(maskPadding(values, { axis }), {
        axis: merged,
        dims: [batch, chunksDim],
      });
      return scatter(chunks, { indices, axis: [chunksDim, axis], outDim, maskPadding: false });
    };
    return total(x).div(maximum(total(ones([merged, axis])), 1));
  });
}
