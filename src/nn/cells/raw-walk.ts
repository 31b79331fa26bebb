// Takes a cell that works on raw tensors through the frames of a batch.
import { type CellWalk, concat, tf, where } from "../../backend";
import type { DrawAxis } from "../../backend/draws";
import { type Dim, singleStepDim } from "../core/dim";
import { drawAxes } from "../core/draws";
import { cutFrames } from "../core/frames";
import { product } from "../core/host";
import { expanded, fill, otherDims, reshaped, sizesOf, unionOfDims } from "../core/layout";
import { wrap } from "../core/primitive";
import type { Tensor } from "../core/tensor";
import { sequenceMask } from "../sources/creation";

/** For a cell that draws: what its rows stand for, and the frame that it is at. */
export interface Place {
  readonly rows: readonly DrawAxis[];
  readonly steps: readonly number[];
}

/** One step on [sequences, features]: gives the output, then the new state. */
export type Cell = (input: tf.Tensor, state: tf.Tensor[], place: Place) => tf.Tensor[];
/** All steps on [frames, sequences, features], if the back end has an op for that. */
export type Run = (walk: Omit<CellWalk, "recWeight">) => tf.Tensor[] | undefined;

export function walk(
  gates: Tensor,
  initial: readonly (readonly [Tensor, Dim])[],
  {
    axis,
    direction,
    gatesDim,
    outDim,
  }: { axis: Dim; direction: 1 | -1; gatesDim: Dim; outDim: Dim },
  cell: Cell,
  run: Run | undefined,
): Tensor[] {
  const time = axis === singleStepDim ? [] : [axis];
  const lengths = axis.extent?.lengths;
  const mask = lengths?.values.some((length) => length < axis.size)
    ? sequenceMask(axis)
    : undefined;
  const rest = unionOfDims([
    otherDims(gates, [...time, gatesDim]),
    ...initial.map(([x, dim]) => x.dims.filter((other) => !other.equals(dim))),
    lengths?.dims ?? [],
  ]);
  const rows = product(sizesOf(rest));
  const stacked = (x: Tensor, features: Dim[]): tf.Tensor =>
    reshaped(expanded(x, [...time, ...rest, ...features]), [
      ...sizesOf(time),
      rows,
      product(sizesOf(features)),
    ]);
  const axes = drawAxes(rest);
  const inputs = stacked(gates, [gatesDim]);
  const state = initial.map(([x, dim]) => reshaped(expanded(x, [...rest, dim]), [rows, dim.size]));
  const frames = { inputs, state, direction, mask: mask && stacked(mask, []) };
  const results =
    time.length === 0
      ? tf.tidy(() => cell(inputs, state, { rows: axes, steps: [] }))
      : (run?.(frames) ?? stepThrough(frames, outDim, axes, cell));
  const dims = [...time, ...rest, outDim];
  return results.map((raw, index) => {
    const own = index === 0 ? dims : [...rest, initial[index - 1][1]];
    return wrap(reshaped(raw, sizesOf(own)), own);
  });
}

/** Gives the outputs of all frames, then the last state. */
function stepThrough(
  { inputs, mask, state: initial, direction }: Omit<CellWalk, "recWeight">,
  outDim: Dim,
  rows: Place["rows"],
  cell: Cell,
): tf.Tensor[] {
  const framesOf = (x: tf.Tensor): tf.Tensor[] =>
    cutFrames(x, 0).map((frame) => reshaped(frame, x.shape.slice(1)));
  const frames = framesOf(inputs);
  const masks = mask && framesOf(mask);
  let state = [...initial];
  const outputs = new Array<tf.Tensor>(frames.length);
  for (let step = 0; step < frames.length; step++) {
    const frame = direction === 1 ? step : frames.length - 1 - step;
    [outputs[frame], ...state] = tf.tidy(() => {
      const next = cell(frames[frame], state, { rows, steps: [frame] });
      if (!masks) return next;
      const skipped = [fill([], 0), ...state];
      return next.map((value, index) => where(masks[frame], value, skipped[index]));
    });
  }
  return [concat([fill([0, outDim.size], 0), ...outputs], 0), ...state];
}
