import { type Dim, singleStepDim } from "../core/dim";
import { otherDims } from "../core/layout";
import { LayerState, type State } from "../core/state";
import type { Tensor } from "../core/tensor";
import { Loop } from "../loop/loop";
import { reverse } from "../sequence/frames";
import { maskPadding } from "../sequence/masking";
import { zeros } from "../sources/creation";
import type { RecurrentCallOptions } from "./gated";

export type Parts<Name extends string> = Readonly<Record<Name, Tensor>>;

/**
 * Runs a cell on one frame of `input`, or on each. The output is the part `h` of the state, and
 * zero on padding. Each part has the dims of a frame, with `stateDims` in place of `inputDim`.
 */
export function walkFrames<Name extends string>(
  input: Tensor,
  { axis, direction = 1, state }: RecurrentCallOptions,
  shape: { parts: readonly (Name | "h")[]; inputDim: Dim; stateDims: readonly Dim[] },
  step: (frame: Tensor, previous: Parts<Name | "h">) => Parts<Name | "h">,
): [Tensor, LayerState] {
  const time = axis === singleStepDim ? [] : [axis];
  const dims = [...otherDims(input, [...time, shape.inputDim]), ...shape.stateDims];
  const entries = shape.parts.map((part) => [part, state?.[part] ?? zeros(dims)]);
  const initial = Object.fromEntries(entries) as Record<string, Tensor>;
  const [output, last] = walkInLoop(input, initial, { axis, direction }, (frame, previous) => {
    const next = step(frame, previous as Parts<Name | "h">);
    return [next.h, next];
  });
  return [output, new LayerState(last)];
}

/** Calls `step` on one frame of `input`, or on each. Gives the outputs, zero on padding, and the last state. */
export function walkInLoop<S extends State>(
  input: Tensor,
  initial: S,
  { axis, direction }: { readonly axis: Dim; readonly direction: 1 | -1 },
  step: (frame: Tensor, previous: S) => [output: Tensor, state: S],
): [output: Tensor, last: S] {
  if (axis === singleStepDim) return step(input, initial);
  const turned = (x: Tensor): Tensor => (direction === 1 ? x : reverse(x, { axis }));
  const frames = turned(input);
  const loop = new Loop({ axis });
  const [outputs, , last] = loop.run(initial, (previous) => {
    const [stack, state] = step(loop.unstack(frames), previous);
    return { state, stack };
  });
  return [maskPadding(turned(outputs), { axis }), last];
}
