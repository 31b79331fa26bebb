// A loop's body runs a few times, until its state has its lasting shape.
import * as nn from "../../nn";
import { hasDim } from "../../nn/core/dim";
import { mapState, tensorsByPath } from "../../nn/core/state";
import type { History } from "../../nn/loop/history";
import type { Round, Tensors } from "./calls";
import type { Recorder } from "./recorder";
import { Refusal } from "./refusal";

/** The labels of each loop's choice, from an earlier round. */
const labelDims = new WeakMap<nn.Loop, nn.Dim>();

const noTarget = "needs targets to score, or nn.beamSearch() to decode";

export function givenAxis({ axis, target }: nn.LoopOptions): nn.Dim | undefined {
  return axis ?? (target instanceof nn.Tensor ? nn.sequenceDimOf(target) : undefined);
}

function frameOf(recorder: Recorder, x: nn.Tensor, axis = nn.sequenceDimOf(x)): nn.Tensor {
  return recorder.blank({ ...x, dims: x.dims.toSpliced(x.axisOf(axis), 1) });
}

export function step(recorder: Recorder, loop: nn.Loop): nn.Tensor {
  const result = recorder.blank({ dims: [], dtype: "int32" });
  recorder.add({ kind: "step", loop, result });
  return result;
}

export function unstack(recorder: Recorder, loop: nn.Loop, x: nn.Tensor, axis: nn.Dim): nn.Tensor {
  const result = frameOf(recorder, x, axis);
  recorder.add({ kind: "unstack", loop, x, axis, result });
  return result;
}

export function previousLabel(recorder: Recorder, loop: nn.Loop, initial: nn.Operand): nn.Tensor {
  const { target } = loop;
  if (!target) throw new nn.NnError(`the loop ${noTarget}`);
  const result =
    target instanceof nn.Tensor
      ? frameOf(recorder, target)
      : recorder.blank({ dims: [nn.batchDim], dtype: "int32", sparseDim: labelDims.get(loop) });
  recorder.add({ kind: "previousLabel", loop, initial, result });
  return result;
}

export function choice(
  recorder: Recorder,
  logProbs: nn.Tensor,
  options: nn.ChoiceOptions,
): nn.Tensor {
  const { loop, target: ownTarget, axis = logProbs.featureDim } = options;
  const overrules = typeof loop?.target === "function" && typeof ownTarget !== "function";
  const target = overrules ? loop.target : (ownTarget ?? loop?.target);
  if (!target) throw new nn.NnError(`choice ${noTarget}`);
  if (!loop) {
    if (target instanceof nn.Tensor) return target;
    throw new Refusal("a search outside an nn.Loop");
  }
  const standsFor = overrules && ownTarget ? ownTarget : target;
  const { externData, searches } = recorder.settings;
  const searched = Object.keys(searches).find((key) => searches[key] === standsFor);
  const { sparseDim = axis } =
    standsFor instanceof nn.Tensor ? standsFor : (externData[searched ?? ""] ?? {});
  const result =
    target instanceof nn.Tensor
      ? frameOf(recorder, target)
      : recorder.blank({ dims: [nn.batchDim], sparseDim });
  if (!ownTarget) labelDims.set(loop, sparseDim);
  recorder.add({ kind: "choice", loop, logProbs, options, target, standsFor, result });
  return result;
}

export function history(
  recorder: Recorder,
  added: Record<string, nn.Tensor>,
  { axis, state: given }: nn.StepOptions,
): History<string> {
  const isStep = axis === nn.singleStepDim;
  if (isStep ? recorder.regionKind !== "loop" : tensorsByPath(given).size > 0) {
    throw new Refusal("a history of frames that is continued outside an nn.Loop");
  }
  const dim = nn.SpatialDim("history");
  if (isStep) dim.bind({ size: 1 });
  else nn.rangeFromLength(nn.rangeOverDim(axis).add(1), { outDim: dim });
  const framesOf = (x: nn.Tensor): nn.Tensor =>
    isStep
      ? recorder.blank({ ...x, dims: [...new Set([nn.batchDim, dim, ...x.dims])] })
      : nn.replaceDim(x, { from: axis, to: dim });
  const frames = Object.fromEntries(Object.entries(added).map(([name, x]) => [name, framesOf(x)]));
  const growing = isStep
    ? Object.keys(added).map((name) => [added[name], frames[name]] as const)
    : [];
  const state = new nn.LayerState({ history: recorder.blank({ dims: [] }) });
  recorder.add({ kind: "history", axis: dim, growing, given, state });
  return { frames, axis: dim, valid: undefined, state };
}

function checkStateShapes(initial: Tensors, { previous, next }: Round, nextState: nn.State): void {
  const optional = new Set<nn.Tensor>();
  const visit = (state: nn.State): void => {
    if (state instanceof nn.LayerState) mapState(state, (x) => (optional.add(x), x));
    else if (!(state instanceof nn.Tensor)) Object.values(state ?? {}).forEach(visit);
  };
  visit(nextState);
  for (const [path, x] of next) {
    const before = previous.get(path)?.[0];
    const isAlike =
      before?.dims.length === x.dims.length && x.dims.every((d) => hasDim(before.dims, d));
    if (!isAlike)
      throw new Refusal(`the state ${JSON.stringify(path)}, whose dims change from step to step,`);
    if (initial.has(path) || optional.has(x)) continue;
    const hint = "Give it a tensor in the loop's initial state.";
    throw new Refusal(`the state ${JSON.stringify(path)}, which has no first value,`, hint);
  }
}

/** The dim of a loop that finds its own end. Any lengths will do for tracing. */
function stepsDim(dim = nn.SpatialDim("steps")): nn.Dim {
  if (dim.isStatic || dim.isCurrent) return dim;
  const [size, count] = [32, nn.batchDim.size];
  const values = new Int32Array(count).map((_, row) => size - row);
  return dim.bind({ size, lengths: { dims: [nn.batchDim], shape: [count], values } });
}

export function run(
  recorder: Recorder,
  loop: nn.Loop,
  options: nn.LoopOptions,
  start: nn.State,
  compute: (previous: nn.State) => nn.LoopStep<nn.State, nn.State>,
): [nn.State, nn.Dim, nn.State] {
  const rounds: Round[] = [];
  let [state, stack]: nn.State[] = [start];
  while (rounds.length <= recorder.settings.earlierSteps) {
    const previous = new Map<string, [nn.Tensor, nn.Tensor]>();
    const standIn = (x: nn.Tensor, path: string): nn.Tensor => {
      const own = recorder.copy(x);
      previous.set(path, [own, x]);
      return own;
    };
    const [result, body] = recorder.region("loop", () => compute(mapState(state, standIn)));
    ({ state, stack } = result);
    rounds.push({ previous, body, next: tensorsByPath(state), stack: tensorsByPath(stack) });
  }
  const initial = tensorsByPath(start);
  checkStateShapes(initial, rounds[rounds.length - 1], state);

  const axis = (options.untilEnd ? options.axis : givenAxis(options)) ?? stepsDim(options.outDim);
  const perSequence = (x: nn.Tensor): nn.Dim[] => [
    ...(x.has(nn.batchDim) ? [] : [nn.batchDim]),
    ...x.dims,
  ];
  const stacked = mapState(stack, (x) => recorder.blank({ ...x, dims: [axis, ...perSequence(x)] }));
  const last = mapState(state, (x) => recorder.blank({ ...x, dims: perSequence(x) }));
  const results = { stacked: tensorsByPath(stacked), last: tensorsByPath(last) };
  recorder.add({ kind: "loop", loop, options, initial, rounds, axis, ...results });
  return [stacked, axis, last];
}
