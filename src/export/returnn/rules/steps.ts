// What the body of a loop calls, as layers of a rec layer's unit.
import * as nn from "../../../nn";
import type { LoopOptions } from "../../../nn/loop/loop";
import type { LossOptions } from "../../../nn/losses/collection";
import type { StepCall } from "../../trace/calls";
import { givenAxis } from "../../trace/loop";
import { Refusal } from "../../trace/refusal";
import { type Layer, Net } from "../layers";
import { unless } from "../parameters";
import type { Writer } from "../writer";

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

export const steps = new WeakMap<Net, Step>();

export function stepOf(writer: Writer, loop?: nn.Loop): Step | undefined {
  const step = steps.get(writer.net);
  if (loop && step?.loop !== loop) {
    throw new Refusal("the use of a loop within a branch or an inner loop, or outside its body,");
  }
  return step;
}

/** The key in `externData` of a target, or of the target that a search stands for. */
export function keyOf(writer: Writer, target: nn.Tensor | nn.SearchFunc): string | undefined {
  if (!(target instanceof nn.Tensor)) {
    return Object.entries(writer.settings.searches).find(([, search]) => search === target)?.[0];
  }
  const { kind, options } = writer.layerOf(target);
  return kind === "data" ? (options.key as string) : undefined;
}

type Of<Kind> = Extract<StepCall, { kind: Kind }>;

function unstack(writer: Writer, step: Step, { x, axis, loop }: Of<"unstack">): Layer {
  const from = writer.layerOf(x);
  const isOwn = givenAxis(step.options)?.equals(axis) && !axis.isStatic && from.net !== writer.net;
  return isOwn
    ? writer.add("rec_unstack", { from, axis }, { label: "frame", feature: from.feature })
    : writer.add("gather", {
        from,
        axis,
        position: writer.layerOf(nn.minimum(loop.step, nn.dimValue(axis).sub(1))),
      });
}

function previousLabel(writer: Writer, step: Step, { initial }: Of<"previousLabel">): Layer {
  const layer = writer.add("prev", {
    initial: initial instanceof nn.Tensor ? initial : Number(initial),
  });
  step.previousLabels.push([layer, initial]);
  return layer;
}

function choice(writer: Writer, step: Step, call: Of<"choice">): Layer | nn.Tensor {
  const { loop, logProbs, options, target, standsFor, result } = call;
  const key = keyOf(writer, standsFor);
  if (target instanceof nn.Tensor && (key === undefined || !target.sparseDim))
    return loop.unstack(target);
  const search = target instanceof nn.Tensor ? writer.settings.searches[key ?? ""] : target;
  if (search && !search.settings) {
    throw new Refusal("a search function of your own", "RETURNN has only nn.beamSearch().");
  }
  const settings = { ...options, ...search?.settings };
  if (settings.cheating) throw new Refusal("a choice with cheating");
  const scores = logProbs.has(nn.batchDim)
    ? logProbs
    : nn.expandDim(logProbs, { dim: nn.batchDim });
  const layer = writer.create("choice", {
    from: writer.layerOf(scores),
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
  if (key !== undefined) writer.choiceTargets.add(key);
  if (!options.target) Object.assign(step, { label: result, target: key });
  return layer;
}

export function writeStepCall(writer: Writer, call: StepCall): void {
  const step = stepOf(writer, call.loop) as Step;
  switch (call.kind) {
    case "step":
      return void writer.assign(call.result, writer.add("step", {}));
    case "unstack":
      return void writer.assign(call.result, unstack(writer, step, call));
    case "previousLabel":
      return void writer.assign(call.result, previousLabel(writer, step, call));
    case "choice":
      return void writer.assign(call.result, choice(writer, step, call));
    case "end":
      step.ends.push(call.condition);
      step.includeEos = call.includeEos ?? step.includeEos;
  }
}
