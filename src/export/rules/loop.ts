// An nn.Loop as a rec layer. The body runs a few times, until its state has its lasting shape.
import * as nn from "../../nn";
import { hasDim } from "../../nn/core/dim";
import { sequenceDimOf } from "../../nn/core/layout";
import { mapState } from "../../nn/core/state";
import type { LoopOptions, LoopStep } from "../../nn/loop/loop";
import type { LossOptions } from "../../nn/losses/collection";
import type { ChoiceOptions } from "../../nn/search/choice";
import { inputsOf, isReference, type Layer, Net, type Options, reachable } from "../layers";
import { unless } from "../parameters";
import { Refusal, type Tracer } from "../tracer";
import { checkKeptStates, tensorsByPath } from "./loop-state";

/** As in nn, for a loop with no limit of its own. RETURNN demands one. */
const stepCap = 10_000;

/** One run of a loop's body. */
export interface Step {
  readonly net: Net;
  readonly loop: nn.Loop;
  readonly options: LoopOptions;
  readonly losses: [nn.Tensor, string, LossOptions][];
  readonly ends: nn.Tensor[];
  /** What `previousLabel` gave, each with its first value. */
  readonly previousLabels: [Layer, nn.Operand][];
  includeEos: boolean;
  label?: nn.Tensor;
  /** The input that the loop's choice reads. */
  target?: string;
}

const steps = new WeakMap<Net, Step>();

export function stepOf(tracer: Tracer, loop?: nn.Loop): Step | undefined {
  const step = steps.get(tracer.net);
  if (loop && step?.loop !== loop) {
    throw new Refusal("the use of a loop within a branch or an inner loop, or outside its body,");
  }
  return step;
}

function stepIn(tracer: Tracer, loop: nn.Loop): Step {
  return stepOf(tracer, loop) as Step;
}

/** The key in `externData` of a target, or of the target that a search stands for. */
export function keyOf(tracer: Tracer, target: nn.Tensor | nn.SearchFunc): string | undefined {
  if (!(target instanceof nn.Tensor)) {
    return Object.entries(tracer.settings.searches).find(([, search]) => search === target)?.[0];
  }
  const { kind, options } = tracer.layerOf(target);
  return kind === "data" ? (options.key as string) : undefined;
}

function givenAxis({ axis, target }: LoopOptions): nn.Dim | undefined {
  return axis ?? (target instanceof nn.Tensor ? sequenceDimOf(target) : undefined);
}

export function stepNumber(tracer: Tracer, loop: nn.Loop): nn.Tensor {
  stepIn(tracer, loop);
  return tracer.blank({ dims: [], dtype: "int32" }, tracer.add("step", {}));
}

export function unstack(tracer: Tracer, loop: nn.Loop, x: nn.Tensor, axis: nn.Dim): nn.Tensor {
  const { options } = stepIn(tracer, loop);
  const own = givenAxis(options);
  const from = tracer.layerOf(x);
  const isOwn = own?.equals(axis) && !axis.isStatic && from.net !== tracer.net;
  const layer = isOwn
    ? tracer.add("rec_unstack", { from, axis }, { label: "frame", feature: from.feature })
    : tracer.add("gather", {
        from,
        axis,
        position: tracer.layerOf(nn.minimum(loop.step, nn.dimValue(axis).sub(1))),
      });
  return tracer.blank({ ...x, dims: x.dims.toSpliced(x.axisOf(axis), 1) }, layer);
}

export function previousLabel(tracer: Tracer, loop: nn.Loop, initial: nn.Operand): nn.Tensor {
  const step = stepIn(tracer, loop);
  const { target } = loop;
  if (!target)
    throw new nn.NnError("the loop needs targets to score, or nn.beamSearch() to decode");
  const layer = tracer.add("prev", {
    initial: initial instanceof nn.Tensor ? initial : Number(initial),
  });
  step.previousLabels.push([layer, initial]);
  if (!(target instanceof nn.Tensor)) {
    return tracer.blank(
      { dims: [nn.batchDim], dtype: "int32", sparseDim: labelDims.get(loop) },
      layer,
    );
  }
  const dims = target.dims.toSpliced(target.axisOf(sequenceDimOf(target)), 1);
  return tracer.blank({ ...target, dims }, layer);
}

/** The labels of each loop's choice, from an earlier run of its body. */
const labelDims = new WeakMap<nn.Loop, nn.Dim>();

export function end(
  tracer: Tracer,
  loop: nn.Loop,
  condition: nn.Tensor,
  includeEos?: boolean,
): void {
  const step = stepIn(tracer, loop);
  step.ends.push(condition);
  step.includeEos = includeEos ?? step.includeEos;
}

export function choice(tracer: Tracer, logProbs: nn.Tensor, options: ChoiceOptions): nn.Tensor {
  const { loop, target: ownTarget, axis = logProbs.featureDim } = options;
  const overrules = typeof loop?.target === "function" && typeof ownTarget !== "function";
  const target = overrules ? loop.target : (ownTarget ?? loop?.target);
  if (!target) throw new nn.NnError("choice needs targets to score, or nn.beamSearch() to decode");
  const key = keyOf(tracer, overrules && ownTarget ? ownTarget : target);
  if (target instanceof nn.Tensor && (!loop || key === undefined || !target.sparseDim)) {
    return loop ? loop.unstack(target) : target;
  }
  if (!loop) throw new Refusal("a search outside an nn.Loop");
  const step = stepIn(tracer, loop);
  const search = target instanceof nn.Tensor ? tracer.settings.searches[key ?? ""] : target;
  if (search && !search.settings) {
    throw new Refusal("a search function of your own", "RETURNN has only nn.beamSearch().");
  }
  const settings = { ...options, ...search?.settings };
  if (settings.cheating) throw new Refusal("a choice with cheating");
  const scores = logProbs.has(nn.batchDim)
    ? logProbs
    : nn.expandDim(logProbs, { dim: nn.batchDim });
  const layer = tracer.create("choice", {
    from: tracer.layerOf(scores),
    input_type: "log_prob",
    target: key ?? null,
    search: key === undefined ? true : undefined,
    beam_size: settings.beamSize ?? 12,
    length_normalization: unless(settings.lengthNormalization, true),
    length_normalization_exponent: unless(settings.lengthNormalizationExponent, 1),
    prob_scale: unless(settings.probScale, 1),
    base_beam_score_scale: unless(settings.baseScoreScale, 1),
    keep_beams: settings.keepBeams || undefined,
  });
  if (key !== undefined) tracer.choiceTargets.add(key);
  const sparseDim = tracer.settings.externData[key ?? ""]?.sparseDim ?? axis;
  const label = tracer.blank({ dims: [nn.batchDim], sparseDim }, layer);
  if (!ownTarget) {
    Object.assign(step, { label, target: key });
    labelDims.set(loop, sparseDim);
  }
  return label;
}

/** The `initial_output` of a layer with the dims of `like`. */
function initialOutput(tracer: Tracer, first: nn.Operand | undefined, like: nn.Tensor): unknown {
  if (!(first instanceof nn.Tensor)) return Number(first ?? 0);
  const { kind, options } = tracer.layerOf(first);
  const value = kind === "constant" ? (options.value as { text: string }).text : "";
  const number = Number({ True: 1, False: 0 }[value] ?? (value || NaN));
  if (Number.isFinite(number)) return number;
  const full = nn.expandDim(first, { dim: like.dims.filter((dim) => !first.has(dim)) });
  const typed = nn.cast(full, like.dtype);
  return tracer.layerOf(like.dtype === "int32" ? nn.setSparseDim(typed, like.sparseDim) : typed);
}

/** Makes `previous` read the value that `x` had in the step before. */
function connect(tracer: Tracer, previous: Layer, x: nn.Tensor, first?: nn.Operand): void {
  const initial = tracer.within(tracer.net.parent as Net, () => initialOutput(tracer, first, x));
  const source = tracer.layerOf(x);
  if (source.kind === "hidden") return void (previous.options = { of: source });
  const of = tracer.ownLayer(
    source,
    (layer) => isReference(layer) || (layer.options.initial_output ?? initial) !== initial,
  );
  of.options = { ...of.options, initial_output: initial as Options };
  previous.options = { of };
}

function checkStateShapes(
  initial: nn.State,
  previous: Map<string, nn.Tensor>,
  next: Map<string, nn.Tensor>,
  nextState: nn.State,
): void {
  const starts = tensorsByPath(initial);
  const optional = new Set<nn.Tensor>();
  const visit = (state: nn.State): void => {
    if (state instanceof nn.LayerState) mapState(state, (x) => (optional.add(x), x));
    else if (!(state instanceof nn.Tensor)) Object.values(state ?? {}).forEach(visit);
  };
  visit(nextState);
  for (const [path, x] of next) {
    const before = previous.get(path);
    const isAlike =
      before?.dims.length === x.dims.length && x.dims.every((d) => hasDim(before.dims, d));
    if (!isAlike)
      throw new Refusal(`the state ${JSON.stringify(path)}, whose dims change from step to step,`);
    if (starts.has(path) || optional.has(x)) continue;
    const hint = "Give it a tensor in the loop's initial state.";
    throw new Refusal(`the state ${JSON.stringify(path)}, which has no first value,`, hint);
  }
}

function stepLimit(tracer: Tracer, { target, maxSteps }: LoopOptions, key?: string): Options {
  const search = typeof target === "function" ? target : tracer.settings.searches[key ?? ""];
  const limit = search?.maxSteps ?? maxSteps ?? stepCap;
  if (typeof limit === "number") return { max_seq_len: Math.floor(limit) };
  const most = nn.reduce(limit, { mode: "max", axis: limit.dims });
  return { max_seq_len_via: tracer.layerOf(nn.cast(most, "int32")) };
}

const stepSources = new Set(["prev", "step", "rec_unstack", "choice", "cum_concat"]);

/** RETURNN computes what it can for all steps at once, which these would not survive. */
function mustStayInLoop(net: Net, axis: nn.Dim, kept: Layer[]): boolean {
  const layers = reachable([...kept, ...net.required]).filter((layer) => layer.net === net);
  const varying = new Set<Layer>();
  for (const layer of layers.toSorted((a, b) => a.id - b.id)) {
    const varies = stepSources.has(layer.kind) || inputsOf(layer).some((x) => varying.has(x));
    if (varies) varying.add(layer);
  }
  const read = layers.flatMap((layer) => (layer.kind === "prev" ? inputsOf(layer) : []));
  const isPerStep = ({ kind, options, isRandom = false }: Layer): boolean =>
    isRandom ||
    ["cond", "part", "batch_norm"].includes(kind) ||
    (kind === "rec" && options.axis !== nn.singleStepDim);
  const isConstant = (layer: Layer): boolean => layer.kind !== "hidden" && !varying.has(layer);
  const seesOwnAxis = layers.some(
    (layer) =>
      layer.kind !== "rec_unstack" && inputsOf(layer).some(({ dims = [] }) => hasDim(dims, axis)),
  );
  return seesOwnAxis || layers.some(isPerStep) || [...kept, ...read].some(isConstant);
}

/** `rec_unstack` works only where RETURNN may move it out of the loop. */
function readFramesInLoop(tracer: Tracer, net: Net, layers: readonly Layer[]): void {
  const position = tracer.within(net, () => tracer.add("step", {}));
  for (const layer of layers) {
    if (layer.net !== net || layer.kind !== "rec_unstack") continue;
    Object.assign(layer, { kind: "gather", options: { ...layer.options, position } });
  }
}

/** The dim of a loop that finds its own end. Any lengths will do for tracing. */
function stepsDim(dim = nn.SpatialDim("steps")): nn.Dim {
  if (dim.isStatic || dim.isCurrent) return dim;
  const [size, count] = [32, nn.batchDim.size];
  const values = new Int32Array(count).map((_, row) => size - row);
  return dim.bind({ size, lengths: { dims: [nn.batchDim], shape: [count], values } });
}

type Body = (previous: nn.State) => LoopStep<nn.State, nn.State>;

export function runLoop(
  tracer: Tracer,
  loop: nn.Loop,
  options: LoopOptions,
  initial: nn.State,
  body: Body,
): [nn.State, nn.Dim, nn.State] {
  if (options.untilEnd) throw new Refusal("a loop with untilEnd");
  const runStep = (before: nn.State): ReturnType<Body> & { step: Step; previous: nn.State } => {
    const net = new Net("loop", tracer.net);
    const includeEos = options.includeEos ?? false;
    const step: Step = { net, loop, options, includeEos, losses: [], ends: [], previousLabels: [] };
    steps.set(net, step);
    return tracer.within(net, () => {
      const previous = mapState(before, (x) =>
        tracer.bind(x, tracer.create("prev", {}, { feature: tracer.peek(x)?.feature })),
      );
      return { step, previous, ...body(previous) };
    });
  };
  let round = runStep(initial);
  for (let count = 0; count < tracer.settings.earlierSteps; count++) round = runStep(round.state);
  const { step, state, stack } = round;
  const { net, losses } = step;
  const [starts, previous, next] = [initial, round.previous, state].map(tensorsByPath);
  checkStateShapes(initial, previous, next, state);

  const kept = new Map<nn.Tensor, Layer>();
  const keep = (x: nn.Tensor): Layer => {
    const full = x.has(nn.batchDim) ? x : nn.expandDim(x, { dim: nn.batchDim });
    const layer = kept.get(x) ?? tracer.ownLayer(tracer.layerOf(full), isReference);
    kept.set(x, layer);
    return layer;
  };
  const stacked = [...tensorsByPath(stack).values(), ...losses.map(([x]) => x)];
  const lengthsGiven =
    options.axis !== undefined || (!step.label && givenAxis(options) !== undefined);
  const axis = givenAxis(options) ?? stepsDim(options.outDim);
  if (axis.isStatic) throw new Refusal(`a loop over the static dim ${axis}`, "Write a for loop.");
  const output = tracer.within(net, () => {
    checkKeptStates(tracer, { initial: starts, previous, next });
    for (const [path, x] of previous) {
      connect(tracer, tracer.layerOf(x), next.get(path) ?? x, starts.get(path));
    }
    for (const [layer, first] of step.previousLabels) {
      const label = step.label ?? (loop.target instanceof nn.Tensor && loop.unstack(loop.target));
      if (!label) throw new nn.NnError("previousLabel needs a call of nn.choice in each step");
      connect(tracer, layer, label, first);
    }
    [...stacked, ...next.values()].forEach(keep);
    const shown = step.label ?? stacked.at(0) ?? [...next.values()].at(0) ?? loop.step;
    // RETURNN must have built what gives the loop its lengths, even if the body does not read it.
    const readsAxis = reachable([keep(shown)]).some(
      (layer) => layer.net === net && ["rec_unstack", "choice"].includes(layer.kind),
    );
    const result =
      lengthsGiven && !readsAxis
        ? tracer.create("copy", { from: keep(shown), extra_deps: tracer.sizeSources([axis]) })
        : keep(shown);
    net.required.push(Object.assign(result, { fixedName: "output" }));
    if (!lengthsGiven) {
      const never = (): nn.Tensor => (step.label ?? loop.step).lt(0);
      const ends = step.ends.length > 0 ? step.ends.reduce((a, b) => a.or(b)) : never();
      const full = ends.has(nn.batchDim) ? ends : nn.expandDim(ends, { dim: nn.batchDim });
      const layer = tracer.ownLayer(
        tracer.layerOf(full),
        (x) => isReference(x) || "fixedName" in x,
      );
      net.required.push(Object.assign(layer, { fixedName: "end" }));
    }
    return result;
  });

  const isPinned = mustStayInLoop(net, axis, [output, ...stacked.map((x) => kept.get(x) as Layer)]);

  if (isPinned) readFramesInLoop(tracer, net, reachable([...net.required, ...kept.values()]));
  const settings = {
    from: [],
    axis: lengthsGiven || !givenAxis(options) ? axis : undefined,
    target: lengthsGiven ? undefined : step.target,
    ...(!lengthsGiven && stepLimit(tracer, options, step.target)),
    include_eos: unless(step.includeEos, false),
    optimize_move_layers_out: isPinned ? false : undefined,
    unit: net,
  };
  const layer = tracer.create("rec", settings, { label: "loop", feature: output.feature });
  net.owner = layer;

  const sequenceOf = (x: nn.Tensor): nn.Tensor => {
    const inner = kept.get(x) as Layer;
    const part = { of: layer, inner };
    const source = inner === output ? layer : tracer.add("inner", part, { feature: inner.feature });
    const dims = [axis, ...(x.has(nn.batchDim) ? [] : [nn.batchDim]), ...x.dims];
    return tracer.blank({ ...x, dims }, source);
  };
  tracer.define(axis, layer);
  for (const [x, name, lossOptions] of losses) sequenceOf(x).markAsLoss(name, lossOptions);
  const last = mapState(state, (x, path) => {
    if (x.has(axis)) {
      const refusal = new Refusal("the last value of a state that has the loop's own dim");
      return tracer.bind(x, tracer.create("hidden", {}, { refusal }));
    }
    const frame = nn.lastFrame(sequenceOf(x), { axis });
    return nn.where(nn.length(axis).gt(0), frame, starts.get(path) ?? 0);
  });
  return [mapState(stack, sequenceOf), axis, last];
}
