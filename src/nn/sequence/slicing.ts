import * as kernels from "../../backend";
import { NnError } from "../core/context";
import { Dim } from "../core/dim";
import { dimWithLengths, standIn, staticDimFrom } from "../core/new-dims";
import { composite, primitive, wrap } from "../core/primitive";
import type { Tensor } from "../core/tensor";
import { abs, clip, maximum, where } from "../math/elementwise";
import { constant, dimValue, length, rangeOverDim, toHostInts } from "../sources/creation";
import { gather } from "./gather";
import { maskPadding } from "./masking";

/** The range that `slice` keeps, which is the same for all sequences. */
export interface SliceOptions {
  readonly axis: Dim;
  readonly start?: number;
  readonly end?: number;
  readonly step?: number;
  readonly outDim?: Dim;
}

/** Positions `start` to `end` as in Python. A negative `end` shortens each sequence. */
export function slice(source: Tensor, options: SliceOptions): [Tensor, Dim] {
  const { axis, step = 1 } = options;
  return composite("slice", [source], () => {
    const size = source.size(axis);
    const [lowest, highest] = step > 0 ? [0, size] : [-1, size - 1];
    const resolve = (position: number | undefined, fallback: number): number =>
      position === undefined
        ? fallback
        : Math.min(highest, Math.max(lowest, position < 0 ? position + size : position));
    const start = resolve(options.start, step > 0 ? lowest : highest);
    const end = resolve(options.end, step > 0 ? highest : lowest);
    const count = Math.max(0, Math.ceil((end - start) / step));
    const outDim = standIn(options.outDim, slicedDim(options, count));
    const result = primitive("slice", [source], { ...options, outDim }, (x) => {
      const place = x.axisOf(axis);
      const raw = kernels.slice(x.raw, place, start, end, step);
      return wrap(raw, x.dims.with(place, outDim), x.sparseDim);
    });
    return [result, outDim];
  });
}

function slicedDim({ axis, start = 0, end, step = 1 }: SliceOptions, count: number): Dim {
  if (axis.isStatic) return axis.add(count - axis.size);
  if (start < 0) throw new NnError(`${axis} is dynamic; use nn.sliceNd to count from its end`);
  if (end !== undefined && end >= 0) return staticDimFrom(axis, "spatial", "slice", count);
  return axis.add((end ?? 0) - start).ceilDiv(Math.abs(step));
}

/** The start and size of `sliceNd`'s slice. As tensors, they may differ by sequence. */
export interface SliceNdOptions {
  readonly axis: Dim;
  readonly start?: Tensor | number;
  /** By default, up to the end of each sequence. */
  readonly size?: Tensor | number | Dim;
  readonly minSize?: number;
  readonly outDim?: Dim;
}

/** A slice that may start elsewhere in each sequence. What lies outside the sequence is zero. */
export function sliceNd(x: Tensor, options: SliceNdOptions): [Tensor, Dim] {
  const { axis, start = 0, size, minSize = 0 } = options;
  return composite("sliceNd", typeof start === "number" ? [x] : [x, start], () => {
    const dimOfSize = (): Dim => {
      if (size instanceof Dim) return size;
      if (typeof size === "number") return staticDimFrom(axis, "spatial", "slice", size);
      const lengths = maximum(size ?? length(axis).sub(start), minSize);
      return dimWithLengths(`${axis.name}:slice`, toHostInts(lengths));
    };
    const outDim = standIn(options.outDim, dimOfSize());
    const indices = rangeOverDim(outDim).add(start);
    const frames = gather(x, { axis, indices, clip: true });
    const isInside = indices.ge(0).and(indices.lt(length(axis)));
    const inside = where(isInside, frames, x.dtype === "bool" ? false : 0);
    return [maskPadding(inside, { axis: outDim }), outDim];
  });
}

/** How many frames `pad` adds at each end, and what they hold: zeros by default. */
export interface PadOptions {
  readonly axis: Dim;
  readonly left?: number;
  readonly right?: number;
  readonly value?: number;
  readonly mode?: "constant" | "replicate" | "reflect" | "symmetric";
  /** With false, new frames go behind the batch's padding, which shorter sequences then see. */
  readonly maskPadding?: boolean;
  readonly outDim?: Dim;
}

/** Lengthens each sequence at both ends. */
export function pad(source: Tensor, options: PadOptions): [Tensor, Dim] {
  const { axis, left = 0, right = 0, value = 0, mode = "constant" } = options;
  const masks = options.maskPadding ?? true;
  return composite("pad", [source], () => {
    const outDim = standIn(options.outDim, axis.add(left + right));
    if (mode !== "constant") {
      const last = (masks ? length(axis) : dimValue(axis)).sub(1);
      const indices = mirrored(rangeOverDim(outDim).sub(left), last, mode);
      return [gather(source, { axis, indices: clip(indices, { min: 0, max: last }) }), outDim];
    }
    const masked = masks && right > 0 ? maskPadding(source, { axis, value }) : source;
    const result = primitive("pad", [masked], { axis, left, right, value, outDim }, (x) => {
      const place = x.axisOf(axis);
      const padding = x.dims.map((_, at): [number, number] =>
        at === place ? [left, right] : [0, 0],
      );
      return wrap(kernels.pad(x.raw, padding, value), x.dims.with(place, outDim), x.sparseDim);
    });
    return [result, outDim];
  });
}

function mirrored(positions: Tensor, last: Tensor, mode: PadOptions["mode"]): Tensor {
  if (mode === "replicate") return positions;
  const repeatsEdge = mode === "symmetric" ? 1 : 0;
  const fromLeft = where(positions.lt(0), abs(positions).sub(repeatsEdge), positions);
  return where(fromLeft.gt(last), last.mul(2).add(repeatsEdge).sub(fromLeft), fromLeft);
}

/** A constant in the dtype of `like`, or the tensor that was given. */
export function asTensor(value: Tensor | number | boolean, like: Tensor): Tensor {
  return typeof value === "object"
    ? value
    : constant(value, [], { dtype: like.dtype, sparseDim: like.sparseDim });
}
