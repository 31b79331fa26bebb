import { type Dim, singleStepDim } from "../core/dim";
import { otherDims } from "../core/layout";
import { LayerState } from "../core/state";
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
  if (axis === singleStepDim) {
    const next = step(input, initial as Parts<Name | "h">);
    return [next.h, new LayerState(next)];
  }
  const turned = (x: Tensor): Tensor => (direction === 1 ? x : reverse(x, { axis }));
  const frames = turned(input);
  const loop = new Loop({ axis });
  const [outputs, , last] = loop.run(initial, (previous) => {
    const next = step(loop.unstack(frames), previous as Parts<Name | "h">);
    return { state: next, stack: next.h };
  });
  return [maskPadding(turned(outputs), { axis }), new LayerState(last)];
}
