import { Dim } from "../../graph/dim";
import { type Node, reachable } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { lossClass, type LossClass, type LossInputs } from "../../resolve/losses";
import { option } from "../../resolve/options";
import { behindViews } from "../../run/core-operations";
import { ctc } from "../alignment/ctc";
import { needsSprint, perSequence, softAlign, sprintAlign } from "../alignment/forced";
import { timeOf } from "../alignment/segmental";
import { renamed } from "../axes/views";
import { safeLog, softmax, unary } from "../math/elementwise";
import { conformed } from "../math/matching";
import { Term } from "../math/term";
import { lengthOf } from "../sources/values";
import { ce, crossEntropy, expectTarget, frameTarget, logitsOf } from "./frame-wise";

const genericCe = lossClass({
  name: "generic_ce",
  becomes: "`nn.crossEntropy` of the output divided by its sum",
  needsTarget: true,
  options: {},
  build(layer, inputs) {
    expectTarget(layer, inputs, true);
    const output = new Term(layer, inputs.output);
    const classes = layer.feature(output.node);
    const scores = safeLog(layer, output.div(output.reduce("sum", [classes])).node);
    const target = frameTarget(layer, inputs);
    const facts = { scores, classes, target, smoothing: 0, focalFactor: 0 };
    const data = output.data.without(classes);
    return { node: layer.add(crossEntropy, { ...facts, scoresAre: "logProbs" }, data) };
  },
});

const sampling = option.noticed("belongs to the sampling, which is not carried over");

const samplingLoss = lossClass({
  name: "sampling_loss",
  becomes: "`nn.crossEntropy` with `use_full_softmax`; otherwise nothing, with a notice",
  needsTarget: true,
  options: {
    use_full_softmax: option.flag.or(false),
    ...{ num_sampled: sampling, num_splits: sampling, sampler: sampling, sampler_args: sampling },
    ...{ nce_loss: sampling, nce_log_norm_term: sampling, remove_accidental_hits: sampling },
  },
  build(layer, inputs, { use_full_softmax }) {
    if (use_full_softmax) {
      return ce.build(layer, inputs, layer.nestedOptions(ce.options, undefined, 'loss "ce"'));
    }
    const hint = 'Set "use_full_softmax" in its loss_opts to train with the full cross entropy.';
    layer.notice('its loss "sampling_loss" is not carried over: it draws samples', hint);
    return undefined;
  },
});

/** What the carrier applied its activation to. */
function activationInput(layer: LayerBuilder, inputs: LossInputs): Node {
  const source = behindViews(inputs.carrier.node);
  if (source.is(unary) || source.is(softmax))
    return logitsOf(inputs) ?? inputs.lift(source.facts.x);
  return layer.fail(
    '"loss_wrt_to_act_in" is set, but it has no activation',
    undefined,
    "loss_opts",
  );
}

const viaLayer = lossClass({
  name: "via_layer",
  becomes: "`nn.ctcLoss` of the `fast_bw` layer's scores, with that layer's error as its gradient",
  needsTarget: false,
  layerOptions: ["align_layer", "error_signal_layer"],
  options: {
    align_layer: option.layer.optional,
    error_signal_layer: option.layer.optional,
    loss_wrt_to_act_in: option.any.optional,
  },
  build(layer, inputs, options) {
    const named =
      inputs.layer("align_layer") ??
      inputs.layer("error_signal_layer") ??
      layer.fail('its loss needs an "align_layer"', "Add it to the loss_opts.", "loss_opts");
    if ([...reachable([named.node])].some((node) => node.is(sprintAlign))) {
      layer.notice(`its loss "via_layer" is not carried over: ${needsSprint}`);
      return undefined;
    }
    const source = behindViews(named.node);
    if (!source.is(softAlign) || source.frame.parent) {
      return layer.refuse("loss_opts", 'It must name a "fast_bw" layer outside all loops.');
    }
    const output = new Term(layer, inputs.output);
    const given = new Term(layer, conformed(layer, named.node, output.data));
    const error = (options.align_layer ? output.sub(given) : given).frozen();
    const x = options.loss_wrt_to_act_in ? new Term(layer, activationInput(layer, inputs)) : output;
    // Zero, with the error as its gradient.
    const pull = x.sub(x.frozen()).dot(error, output.data.without(Dim.batch).dims);
    const facts = { ...source.facts, normalizes: false, ignoresImpossible: true };
    const node = new Term(layer, layer.add(ctc, facts, perSequence)).frozen().add(pull).node;
    const counted = layer.options.target ? layer.target() : output.node;
    return { node, normalizer: lengthOf(layer, counted, timeOf(layer, counted)) };
  },
});

/** The target on the time axis of the output. Its other axes stay its own. */
export function alongOutput(layer: LayerBuilder, { output, target: read }: LossInputs): Node {
  const target = read();
  const [time, own] = [output.data.time, target.data.time];
  if (!time || !own || time === own) return target;
  layer.scope.resolver.requireSameLengths(output, time, own);
  return renamed(layer, target, [[own, time]]);
}

export const indirectLosses: readonly LossClass[] = [genericCe, samplingLoss, viaLayer];
