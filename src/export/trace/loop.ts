// A loop's body runs a few times, until its state has its lasting shape.
import * as nn from "../../nn";
import { hasDim } from "../../nn/core/dim";
import { product } from "../../nn/core/host";
import { sizesOf } from "../../nn/core/layout";
import { mapState, tensorsByPath } from "../../nn/core/state";
import { type History, historyDims } from "../../nn/loop/history";
import type { Call, Round, Tensors } from "./calls";
import type { Recorder } from "./recorder";
import { Refusal } from "./refusal";

/** The labels of each loop's choice, from an earlier round. */
const labelDims = new WeakMap<nn.Loop, nn.Dim>();

/** A state that is handed on from one part to the next takes a round for each to get its dims. */
const mostRounds = 40;

const noTarget = "needs targets to score, or nn.beamSearch() to decode";

export function givenAxis({ axis, target }: nn.LoopOptions): nn.Dim | undefined {
  return axis ?? (target instanceof nn.Tensor ? nn.sequenceDimOf(target) : undefined);
}

/** The dim that gives the loop its lengths, unless the loop finds them itself. */
export function lengthsAxis(options: nn.LoopOptions): nn.Dim | undefined {
  return options.untilEnd ? options.axis : givenAxis(options);
}

/** Looks into functions and modules, not into loops and branches. */
export function isOrHoldsSearch(call: Call): boolean {
  if (call.kind === "choice") return typeof call.target === "function";
  const isOpen = call.kind === "function" || call.kind === "module";
  return isOpen && (call.body ?? []).some(isOrHoldsSearch);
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
      : recorder.blank({
          dims: recorder.hypotheses,
          dtype: "int32",
          sparseDim: labelDims.get(loop),
        });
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
      : recorder.blank({ dims: recorder.hypotheses, sparseDim });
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

/** The paths of the states that leave the round with other dims than they came with. */
function unsettled({ previous, next }: Round): string[] {
  const lasting = ({ dims }: nn.Tensor): nn.Dim[] => dims.filter((dim) => !historyDims.has(dim));
  return [...next].flatMap(([path, x]) => {
    const before = previous.get(path)?.[0];
    const isAlike =
      before?.dims.length === x.dims.length && lasting(x).every((dim) => hasDim(before.dims, dim));
    return isAlike ? [] : path;
  });
}

function checkStateShapes(initial: Tensors, round: Round, nextState: nn.State): void {
  const changing = unsettled(round);
  const optional = new Set<nn.Tensor>();
  const visit = (state: nn.State): void => {
    if (state instanceof nn.LayerState) mapState(state, (x) => (optional.add(x), x));
    else if (!(state instanceof nn.Tensor)) Object.values(state ?? {}).forEach(visit);
  };
  visit(nextState);
  for (const [path, x] of round.next) {
    if (changing.includes(path))
      throw new Refusal(`the state ${JSON.stringify(path)}, whose dims change from step to step,`);
    if (initial.has(path) || optional.has(x)) continue;
    const hint = "Give it a tensor in the loop's initial state.";
    throw new Refusal(`the state ${JSON.stringify(path)}, which has no first value,`, hint);
  }
}

/** The dim of a loop that finds its own end. Any lengths will do for tracing. */
function stepsDim(dims: readonly nn.Dim[], dim = nn.SpatialDim("steps")): nn.Dim {
  if (dim.isStatic || dim.isCurrent) return dim;
  const [size, shape] = [32, sizesOf(dims)];
  const values = new Int32Array(product(shape)).map((_, row) => size - row);
  return dim.bind({ size, lengths: { dims, shape, values } });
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
  const isSettling = (): boolean =>
    rounds.length < mostRounds && unsettled(rounds[rounds.length - 1]).length > 0;
  while (rounds.length <= recorder.settings.earlierSteps || isSettling()) {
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

  const searches = rounds[0].body.some(isOrHoldsSearch);
  const rows = searches ? recorder.hypotheses : [nn.batchDim];
  const axis = lengthsAxis(options) ?? stepsDim(rows, options.outDim);
  const perSequence = (x: nn.Tensor): nn.Dim[] => [...rows.filter((dim) => !x.has(dim)), ...x.dims];
  const stacked = mapState(stack, (x) => recorder.blank({ ...x, dims: [axis, ...perSequence(x)] }));
  const last = mapState(state, (x) => recorder.blank({ ...x, dims: perSequence(x) }));
  const results = { stacked: tensorsByPath(stacked), last: tensorsByPath(last) };
  recorder.add({ kind: "loop", loop, options, initial, rounds, axis, ...results });
  return [stacked, axis, last];
}
