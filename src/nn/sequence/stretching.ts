import { withDims } from "../axes/shape";
import { NnError } from "../core/context";
import type { Dim } from "../core/dim";
import { standIn, staticDimFrom } from "../core/new-dims";
import { composite } from "../core/primitive";
import type { Tensor } from "../core/tensor";
import { abs, cast, ceil, clip, floor, minimum, where } from "../math/elementwise";
import { reduce } from "../math/reduce";
import { dimValue, length, rangeOverDim } from "../sources/creation";
import { cumsum } from "./frames";
import { gather } from "./gather";
import { rangeFromLength, withLengths } from "./lengths";
import { maskPadding } from "./masking";
import { isIntercepted } from "../core/intercept";

/** The axis whose frames `repeat` repeats, and how often. */
export interface RepeatOptions {
  readonly axis: Dim;
  /** One count for all frames, or one for each. */
  readonly repetitions: Tensor | number;
  readonly outDim?: Dim;
}

/** Repeats each frame in its place. */
export function repeat(x: Tensor, options: RepeatOptions): [Tensor, Dim] {
  const { axis, repetitions } = options;
  const sourceFrames = (): [Tensor, Dim] => {
    if (typeof repetitions === "number") {
      const outDim = standIn(options.outDim, axis.mul(repetitions));
      return [rangeOverDim(outDim).floorDiv(repetitions), outDim];
    }
    const counts = maskPadding(withDims(repetitions, [axis]), { axis });
    if (!isIntercepted() && counts.hostValues().some((count) => count < 0)) {
      throw new NnError(`${repetitions} holds a negative number of repetitions`);
    }
    const [positions, outDim] = rangeFromLength(reduce(counts, { mode: "sum", axis }), options);
    const isOver = cast(cumsum(counts, { axis }).le(positions), "int32");
    return [minimum(reduce(isOver, { mode: "sum", axis }), dimValue(axis).sub(1)), outDim];
  };
  return composite("repeat", typeof repetitions === "number" ? [x] : [x, repetitions], () => {
    const [indices, outDim] = sourceFrames();
    return [maskPadding(gather(x, { axis, indices }), { axis: outDim }), outDim];
  });
}

/**
 * The factor by which `resize` stretches an axis, and its interpolation: `"nearest"` by default.
 */
export interface ResizeOptions {
  readonly axis: Dim;
  readonly factor: number;
  readonly kind?: "nearest" | "linear" | "cubic";
  readonly outDim?: Dim;
}

/**
 * Stretches an axis as TensorFlow 1 stretches images. It does so to the padded axis, so the last
 * frames of a shorter sequence are interpolated with the batch's padding.
 */
export function resize(x: Tensor, options: ResizeOptions): [Tensor, Dim] {
  const { axis, factor, kind = "nearest" } = options;
  if (!(factor > 0)) throw new NnError(`cannot resize ${axis} by the factor ${factor}`);
  const scaled = (size: Tensor): Tensor => cast(ceil(cast(size, "float32").mul(factor)), "int32");
  return composite("resize", [x], () => {
    if (!axis.isStatic && !Number.isInteger(factor)) {
      const [, wide] = rangeFromLength(scaled(dimValue(axis)));
      const lengths = scaled(length(axis));
      return withLengths(sampled(x, axis, wide, kind), {
        axis: wide,
        lengths,
        outDim: options.outDim,
      });
    }
    const size = Math.ceil(Math.fround(axis.size * Math.fround(factor)));
    const outDim = standIn(
      options.outDim,
      Number.isInteger(factor) ? axis.mul(factor) : staticDimFrom(axis, axis.kind, "resized", size),
    );
    return [sampled(x, axis, outDim, kind), outDim];
  });
}

function sampled(x: Tensor, axis: Dim, outDim: Dim, kind: ResizeOptions["kind"]): Tensor {
  const scale = cast(dimValue(axis), "float32").div(cast(dimValue(outDim), "float32"));
  const positions = cast(rangeOverDim(outDim), "float32").mul(scale);
  const before = cast(floor(positions), "int32");
  const frames = (offset: number): Tensor =>
    gather(x, { axis, indices: clip(before.add(offset), { min: 0, max: dimValue(axis).sub(1) }) });
  if (kind === "nearest") return frames(0);
  const fraction = positions.sub(floor(positions));
  if (kind === "linear") return frames(1).sub(frames(0)).mul(fraction).add(frames(0));
  // TensorFlow reads the weights from a table of 1024 steps.
  const stepped = floor(fraction.mul(1024).add(0.5)).div(1024);
  return [-1, 0, 1, 2]
    .map((offset) => frames(offset).mul(cubicWeight(abs(stepped.sub(offset)))))
    .reduce((sum, term) => sum.add(term));
}

/** Keys's kernel with a = -0.75. */
function cubicWeight(distance: Tensor): Tensor {
  const near = distance.mul(1.25).sub(2.25).mul(distance).mul(distance).add(1);
  const far = distance.mul(-0.75).add(3.75).mul(distance).sub(6).mul(distance).add(3);
  return where(distance.le(1), near, far);
}
