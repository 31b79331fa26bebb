// An nn.Loop as a rec layer.
import * as nn from "../../../nn";
import { hasDim } from "../../../nn/core/dim";
import type { LoopOptions } from "../../../nn/loop/loop";
import type { LoopCall, Round } from "../../trace/calls";
import { givenAxis } from "../../trace/loop";
import { Refusal } from "../../trace/refusal";
import { inputsOf, isReference, type Layer, Net, type Options, reachable } from "../layers";
import { unless } from "../parameters";
import type { Writer } from "../writer";
import { checkKeptStates } from "./loop-state";
import { type Step, steps } from "./steps";

/** As in nn, for a loop with no limit of its own. RETURNN demands one. */
const stepCap = 10_000;

/** The `initial_output` of a layer with the dims of `like`. */
function initialOutput(writer: Writer, first: nn.Operand | undefined, like: nn.Tensor): unknown {
  if (!(first instanceof nn.Tensor)) return Number(first ?? 0);
  const { kind, options } = writer.layerOf(first);
  const value = kind === "constant" ? (options.value as { text: string }).text : "";
  const number = Number({ True: 1, False: 0 }[value] ?? (value || NaN));
  if (Number.isFinite(number)) return number;
  const full = nn.expandDim(first, { dim: like.dims.filter((dim) => !first.has(dim)) });
  const typed = nn.cast(full, like.dtype);
  return writer.layerOf(like.dtype === "int32" ? nn.setSparseDim(typed, like.sparseDim) : typed);
}

/** Makes `previous` read the value that `x` had in the step before. */
function connect(writer: Writer, previous: Layer, x: nn.Tensor, first?: nn.Operand): void {
  const initial = writer.within(writer.net.parent as Net, () => initialOutput(writer, first, x));
  const source = writer.layerOf(x);
  if (source.kind === "hidden") return void (previous.options = { of: source });
  const of = writer.ownLayer(
    source,
    (layer) => isReference(layer) || (layer.options.initial_output ?? initial) !== initial,
  );
  of.options = { ...of.options, initial_output: initial as Options };
  previous.options = { of };
}

function stepLimit(writer: Writer, { target, maxSteps }: LoopOptions, key?: string): Options {
  const search = typeof target === "function" ? target : writer.settings.searches[key ?? ""];
  const limit = search?.maxSteps ?? maxSteps ?? stepCap;
  if (typeof limit === "number") return { max_seq_len: Math.floor(limit) };
  const most = nn.reduce(limit, { mode: "max", axis: limit.dims });
  return { max_seq_len_via: writer.layerOf(nn.cast(most, "int32")) };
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
function readFramesInLoop(writer: Writer, net: Net, layers: readonly Layer[]): void {
  const position = writer.within(net, () => writer.add("step", {}));
  for (const layer of layers) {
    if (layer.net !== net || layer.kind !== "rec_unstack") continue;
    Object.assign(layer, { kind: "gather", options: { ...layer.options, position } });
  }
}

/** Earlier rounds leave no layers, but tell what the feature axis of each state is. */
function writeRound(writer: Writer, { loop, options }: LoopCall, { previous, body }: Round): Step {
  const net = new Net("loop", writer.net);
  const includeEos = options.includeEos ?? false;
  const step: Step = { net, loop, options, includeEos, losses: [], ends: [], previousLabels: [] };
  steps.set(net, step);
  writer.within(net, () => {
    for (const [own, before] of previous.values())
      writer.assign(own, writer.create("prev", {}, { feature: writer.peek(before)?.feature }));
    writer.write(body);
  });
  return step;
}

export function writeLoop(writer: Writer, call: LoopCall): void {
  const { loop, options, initial: starts, rounds, axis } = call;
  if (options.untilEnd) throw new Refusal("a loop with untilEnd");
  const step = rounds.map((round) => writeRound(writer, call, round))[rounds.length - 1];
  const { net, losses } = step;
  const { next, stack, previous: given } = rounds[rounds.length - 1];
  const previous = new Map([...given].map(([path, [own]]) => [path, own]));

  const kept = new Map<nn.Tensor, Layer>();
  const keep = (x: nn.Tensor): Layer => {
    const full = x.has(nn.batchDim) ? x : nn.expandDim(x, { dim: nn.batchDim });
    const layer = kept.get(x) ?? writer.ownLayer(writer.layerOf(full), isReference);
    kept.set(x, layer);
    return layer;
  };
  const stacked = [...stack.values(), ...losses.map(([x]) => x)];
  const lengthsGiven =
    options.axis !== undefined || (!step.label && givenAxis(options) !== undefined);
  if (axis.isStatic) throw new Refusal(`a loop over the static dim ${axis}`, "Write a for loop.");
  const output = writer.within(net, () => {
    checkKeptStates(writer, { initial: starts, previous, next });
    for (const [path, x] of previous) {
      connect(writer, writer.layerOf(x), next.get(path) ?? x, starts.get(path));
    }
    for (const [layer, first] of step.previousLabels) {
      const label = step.label ?? (loop.target instanceof nn.Tensor && loop.unstack(loop.target));
      if (!label) throw new nn.NnError("previousLabel needs a call of nn.choice in each step");
      connect(writer, layer, label, first);
    }
    [...stacked, ...next.values()].forEach(keep);
    const shown = step.label ?? stacked.at(0) ?? [...next.values()].at(0) ?? loop.step;
    // RETURNN must have built what gives the loop its lengths, even if the body does not read it.
    const readsAxis = reachable([keep(shown)]).some(
      (layer) => layer.net === net && ["rec_unstack", "choice"].includes(layer.kind),
    );
    const result =
      lengthsGiven && !readsAxis
        ? writer.create("copy", { from: keep(shown), extra_deps: writer.sizeSources([axis]) })
        : keep(shown);
    net.required.push(Object.assign(result, { fixedName: "output" }));
    if (!lengthsGiven) {
      const never = (): nn.Tensor => (step.label ?? loop.step).lt(0);
      const ends = step.ends.length > 0 ? step.ends.reduce((a, b) => a.or(b)) : never();
      const full = ends.has(nn.batchDim) ? ends : nn.expandDim(ends, { dim: nn.batchDim });
      const layer = writer.ownLayer(
        writer.layerOf(full),
        (x) => isReference(x) || "fixedName" in x,
      );
      net.required.push(Object.assign(layer, { fixedName: "end" }));
    }
    return result;
  });

  const isPinned = mustStayInLoop(net, axis, [output, ...stacked.map((x) => kept.get(x) as Layer)]);

  if (isPinned) readFramesInLoop(writer, net, reachable([...net.required, ...kept.values()]));
  const settings = {
    from: [],
    axis: lengthsGiven || !givenAxis(options) ? axis : undefined,
    target: lengthsGiven ? undefined : step.target,
    ...(!lengthsGiven && stepLimit(writer, options, step.target)),
    include_eos: unless(step.includeEos, false),
    optimize_move_layers_out: isPinned ? false : undefined,
    unit: net,
  };
  const layer = writer.create("rec", settings, { label: "loop", feature: output.feature });
  net.owner = layer;

  const sequenceOf = (x: nn.Tensor): nn.Tensor => {
    const inner = kept.get(x) as Layer;
    const part = { of: layer, inner };
    const source = inner === output ? layer : writer.add("inner", part, { feature: inner.feature });
    const dims = [axis, ...(x.has(nn.batchDim) ? [] : [nn.batchDim]), ...x.dims];
    return writer.blank({ ...x, dims }, source);
  };
  writer.define(axis, layer);
  for (const [x, name, lossOptions] of losses) sequenceOf(x).markAsLoss(name, lossOptions);
  for (const [path, x] of next) {
    const last = call.last.get(path) as nn.Tensor;
    if (x.has(axis)) {
      const refusal = new Refusal("the last value of a state that has the loop's own dim");
      refusal.stack = writer.place.origin.stack;
      writer.assign(last, writer.create("hidden", {}, { refusal }));
    } else {
      const frame = nn.lastFrame(sequenceOf(x), { axis });
      writer.assign(last, nn.where(nn.length(axis).gt(0), frame, starts.get(path) ?? 0));
    }
  }
  for (const [path, x] of stack) writer.assign(call.stacked.get(path) as nn.Tensor, sequenceOf(x));
}
