// A history of frames in primitives, on a dim whose size is known only when the graph runs.
import * as nn from "../../nn";
import { join, type Part } from "../../nn/axes/shape";
import { type History, historyDimOf, historyDims, validFrames } from "../../nn/loop/history";
import type { Recorder } from "./recorder";

/** For each frame of `axis`, the history up to it. */
function causalView(recorder: Recorder, axis: nn.Dim, whole: nn.Dim, old?: nn.Dim): nn.Dim {
  const values = new Int32Array(axis.size).map((_, frame) => whole.size - axis.size + frame + 1);
  const dim = nn.SpatialDim("history");
  dim.bind({ size: whole.size, lengths: { dims: [axis], shape: [axis.size], values } });
  const lengths = nn.rangeOverDim(axis).add(old ? nn.dimValue(old).add(1) : 1);
  recorder.add({ kind: "dim", dim, lengths });
  return dim;
}

export function plainHistory(
  recorder: Recorder,
  added: Record<string, nn.Tensor>,
  { axis, state = new nn.LayerState() }: nn.StepOptions,
): History<string> {
  const isStep = axis === nn.singleStepDim;
  const old = historyDimOf(state);
  const dim = nn.SpatialDim("history").bind({ size: (old?.size ?? 0) + axis.size });
  historyDims.add(dim);
  recorder.add({ kind: "joinedDim", dim, parts: old ? [old, axis] : [axis] });
  const append = (before: nn.Tensor | undefined, x: nn.Tensor): nn.Tensor => {
    const latest: Part = [isStep ? nn.expandDim(x, { dim: axis }) : x, axis];
    return join(before && old ? [[before, old], latest] : [latest], dim);
  };
  const whole = Object.entries(added).map(([name, x]) => [name, append(state[name], x)] as const);
  const hasGaps = state.valid !== undefined || !axis.isStatic;
  const valid = hasGaps
    ? append(old && validFrames(state, old), isStep ? nn.constant(true) : nn.sequenceMask(axis))
    : undefined;
  const view = isStep ? dim : causalView(recorder, axis, dim, old);
  const inView = (x: nn.Tensor): nn.Tensor =>
    isStep ? x : nn.replaceDim(x, { from: dim, to: view });
  return {
    frames: Object.fromEntries(whole.map(([name, x]) => [name, inView(x)])),
    axis: view,
    valid: state.valid && valid && inView(valid),
    state: new nn.LayerState({ ...Object.fromEntries(whole), ...(valid && { valid }) }),
  };
}
