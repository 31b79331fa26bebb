import { growingDims } from "../core/draws";
import { NnError } from "../core/context";
import { type Dim, singleStepDim, SpatialDim } from "../core/dim";
import { interceptable } from "../core/intercept";
import { dimWithLengths } from "../core/new-dims";
import { composite } from "../core/primitive";
import { LayerState } from "../core/state";
import { Tensor } from "../core/tensor";
import { constant, sequenceMask } from "../sources/creation";
import type { StepOptions } from "../sequence/frames";
import { expandDim, join, type Part, replaceDim } from "../axes/shape";

/** Each step's history has a dim of its own, one frame longer than the last. */
export const historyDims = new WeakSet<Dim>();

export function historyDimOf(state: LayerState | undefined): Dim | undefined {
  const tensors = Object.values(state ?? {}).filter((x) => x instanceof Tensor);
  return tensors.flatMap((x) => x.dims).find((dim) => historyDims.has(dim));
}

/** Which frames of a history count. Those of masked steps and of padding do not. */
export function validFrames(state: LayerState, dim: Dim): Tensor {
  return state.valid ?? constant(true, [dim]);
}

export interface History<Name extends string> {
  readonly frames: Record<Name, Tensor>;
  /** On a sequence its length depends on the frame, so that masking by it is causal. */
  readonly axis: Dim;
  readonly valid: Tensor | undefined;
  readonly state: LayerState;
}

/** Appends a step, or a sequence, to the frames that `state` holds. */
export function extendHistory<Name extends string>(
  added: Record<Name, Tensor>,
  options: StepOptions,
): History<Name> {
  return interceptable("history", [added, options], () => appendFrames(added, options));
}

function appendFrames<Name extends string>(
  added: Record<Name, Tensor>,
  { axis, state = new LayerState() }: StepOptions,
): History<Name> {
  const isStep = axis === singleStepDim;
  const oldDim = historyDimOf(state);
  const oldSize = oldDim?.size ?? 0;
  const dim = SpatialDim("history", oldSize + axis.size);
  growingDims.add(dim);
  historyDims.add(dim);
  const append = (old: Tensor | undefined, x: Tensor): Tensor => {
    const latest: Part = [isStep ? expandDim(x, { dim: axis }) : x, axis];
    return join(old && oldDim ? [[old, oldDim], latest] : [latest], dim);
  };
  const entries = Object.entries<Tensor>(added).map(
    ([name, x]) => [name, append(state[name], x)] as const,
  );
  const hasGaps = state.valid !== undefined || !axis.isStatic;
  const valid = hasGaps
    ? append(oldDim && validFrames(state, oldDim), isStep ? constant(true) : sequenceMask(axis))
    : undefined;
  const newState = new LayerState({ ...Object.fromEntries(entries), ...(valid && { valid }) });

  const seen = new Int32Array(axis.size).map((_, frame) => oldSize + frame + 1);
  const lengths = { dims: [axis], shape: [axis.size], values: seen };
  const view = isStep ? dim : dimWithLengths("history", lengths, dim.size);
  const inView = (x: Tensor): Tensor => (isStep ? x : replaceDim(x, { from: dim, to: view }));
  const frames = Object.fromEntries(entries.map(([name, x]) => [name, inView(x)]));
  return {
    frames: frames as Record<Name, Tensor>,
    axis: view,
    valid: state.valid && valid && inView(valid),
    state: newState,
  };
}

/** For each frame, all frames up to it along a new dim; on a sequence or a step. */
export function cumConcat(x: Tensor, options: StepOptions): [Tensor, Dim, LayerState] {
  return composite("cumConcat", [x], () => {
    const { frames, axis, valid, state } = extendHistory({ frames: x }, options);
    if (valid?.hostValues().includes(0)) {
      throw new NnError("cumConcat cannot continue a history that has masked steps or padding");
    }
    return [frames.frames, axis, state];
  });
}
