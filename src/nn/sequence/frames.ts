import * as kernels from "../../backend";
import { expandDim, join, withDims } from "../axes/shape";
import { NnError } from "../core/context";
import { Dim, singleStepDim } from "../core/dim";
import { standIn, staticDimFrom } from "../core/new-dims";
import { composite, primitive, wrap } from "../core/primitive";
import { LayerState } from "../core/state";
import type { Operand, Tensor } from "../core/tensor";
import { clip, where } from "../math/elementwise";
import { dimValue, length, rangeOverDim, zeros } from "../sources/creation";
import { gather } from "./gather";
import { maskPadding } from "./masking";
import { asTensor, pad, slice } from "./slicing";

/** For a call with state, on a whole sequence or on one step. Without `state`, it starts afresh. */
export interface StepOptions {
  /** The time dim, or `nn.singleStepDim` for one frame. */
  readonly axis: Dim;
  readonly state?: LayerState;
}

/** How far `shift` moves the frames. Those that it frees get `padValue`, which is 0 by default. */
export interface ShiftOptions {
  readonly axis: Dim;
  readonly amount: number;
  readonly padValue?: Operand;
  /** With false, a shift to the left pulls the batch's padding into shorter sequences. */
  readonly maskPadding?: boolean;
}

/** Moves each sequence by `amount` frames, to the right if positive. Its length stays. */
export function shift(x: Tensor, options: ShiftOptions): Tensor {
  const { axis, amount, padValue = 0, maskPadding: masks = true } = options;
  return composite("shift", [x], () => {
    const from = rangeOverDim(axis).sub(amount);
    const moved = gather(x, { axis, indices: clip(from, { min: 0, max: dimValue(axis).sub(1) }) });
    const isInside = amount >= 0 ? from.ge(0) : from.lt(masks ? length(axis) : dimValue(axis));
    return where(isInside, moved, asTensor(padValue, x));
  });
}

/** Delays each sequence by one frame. The first frame gets `initial`. */
export function shiftRight(
  x: Tensor,
  { axis, initial = 0 }: { axis: Dim; initial?: Operand },
): Tensor {
  return shift(x, { axis, amount: 1, padValue: initial });
}

/** Reverses each sequence within its own length. */
export function reverse(x: Tensor, { axis }: { axis: Dim }): Tensor {
  return composite("reverse", [x], () => {
    const positions = rangeOverDim(axis);
    const opposite = length(axis).sub(1).sub(positions);
    return gather(x, { axis, indices: where(opposite.ge(0), opposite, positions) });
  });
}

/** Each sequence's own last frame along `axis`. */
export function lastFrame(x: Tensor, { axis }: { axis: Dim }): Tensor {
  return gather(x, { axis, indices: -1 });
}

/** The cumulative sum along `axis`; with `reverse`, from the end of each sequence. */
export function cumsum(
  source: Tensor,
  options: { axis: Dim; reverse?: boolean; maskPadding?: boolean },
): Tensor {
  const { axis, reverse = false, maskPadding: masks = true } = options;
  return primitive("cumsum", [source], { axis, reverse, maskPadding: masks }, (given) => {
    const x = reverse && masks ? maskPadding(given, { axis }) : given;
    const place = x.axisOf(axis);
    const turn = (raw: kernels.tf.Tensor): kernels.tf.Tensor =>
      reverse ? kernels.slice(raw, place, axis.size - 1, -1, -1) : raw;
    return wrap(turn(kernels.cumsum(turn(x.raw), place)), x.dims);
  });
}

/** `cumsum` with state, for a sequence or a step. */
export function runningSum(x: Tensor, { axis, state }: StepOptions): [Tensor, LayerState] {
  return composite("runningSum", [x], () => {
    const own = axis === singleStepDim ? x : cumsum(withDims(x, [axis]), { axis });
    const sums = state?.sum ? own.add(state.sum) : own;
    const sum = axis === singleStepDim ? sums : lastFrame(sums, { axis });
    return [sums, new LayerState({ sum })];
  });
}

/** For `window`. By default the padding is `"same"` and the stride is 1. */
export interface WindowOptions {
  readonly axis: Dim;
  /** The window's size, or its dim. */
  readonly size: number | Dim;
  /** How many frames lie before, or after, the current one. By default it is in the middle. */
  readonly left?: number;
  readonly right?: number;
  readonly padding?: "same" | "valid";
  readonly stride?: number;
  /** With false, windows at the end of a shorter sequence see the batch's padding. */
  readonly maskPadding?: boolean;
  readonly outDim?: Dim;
}

/** Gives each frame its neighbours along a new dim. */
export function window(x: Tensor, options: WindowOptions): [Tensor, windowDim: Dim, axis: Dim] {
  const { axis, size, padding = "same", stride = 1 } = options;
  return composite("window", [x], () => {
    const windowDim = size instanceof Dim ? size : staticDimFrom(axis, "spatial", "window", size);
    const margin = windowDim.size - 1;
    const left = options.left ?? margin - (options.right ?? Math.floor(windowDim.size / 2));
    const right = options.right ?? margin - left;
    if (left + right !== margin) {
      throw new NnError(`left ${left}, right ${right} and the frame itself are not ${windowDim}`);
    }
    const [padded, paddedDim] =
      padding === "same"
        ? pad(x, { axis, left, right, maskPadding: options.maskPadding })
        : [x, axis];
    const outDim = standIn(options.outDim, paddedDim.sub(margin).ceilDiv(stride));
    const indices = rangeOverDim(outDim).mul(stride).add(rangeOverDim(windowDim));
    return [gather(padded, { axis: paddedDim, indices }), windowDim, outDim];
  });
}

/** Each frame with those before it along `windowDim`, for a sequence or a step. */
export function causalWindow(
  x: Tensor,
  { axis, windowDim, state }: StepOptions & { readonly windowDim: Dim },
): [Tensor, LayerState] {
  return composite("causalWindow", [x], () => {
    const before = state?.window ?? zeros([windowDim], { dtype: x.dtype, sparseDim: x.sparseDim });
    const frames = axis === singleStepDim ? expandDim(x, { dim: axis }) : withDims(x, [axis]);
    const joinedDim = windowDim.add(axis);
    const joined = join(
      [
        [before, windowDim],
        [frames, axis],
      ],
      joinedDim,
    );
    if (axis === singleStepDim) {
      const [window] = slice(joined, { axis: joinedDim, start: 1, outDim: windowDim });
      return [window, new LayerState({ window })];
    }
    const indices = rangeOverDim(axis).add(rangeOverDim(windowDim)).add(1);
    const windows = gather(joined, { axis: joinedDim, indices });
    return [windows, new LayerState({ window: lastFrame(windows, { axis }) })];
  });
}
