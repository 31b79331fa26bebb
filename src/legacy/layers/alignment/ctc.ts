// The CTC loss, as a loss and as a layer.
import * as kernels from "../../../backend";
import { tf } from "../../../backend";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { layerClass } from "../../resolve/layer-class";
import { lossClass } from "../../resolve/losses";
import { option } from "../../resolve/options";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";
import { expectTarget, logitsOf, requireClasses } from "../losses/frame-wise";
import { applySelect, applyUnary, safeLog } from "../math/elementwise";
import { Term } from "../math/term";
import { setLengths } from "../sequence/lengths";
import { lengthOf } from "../sources/values";
import { sequencesOf } from "./edit-distance";
import { type AlignmentFacts, alignmentOf, bestPathScore, perSequence } from "./forced";
import { flagSetting } from "../../../read/config-keys";

export interface CtcFacts extends AlignmentFacts {
  /** True if `logProbs` are logits, which the loss normalises. */
  readonly normalizes: boolean;
  /** True if a sequence too short for its target counts zero. Otherwise it is infinite. */
  readonly ignoresImpossible: boolean;
}

export const ctc = operation<CtcFacts>(
  "ctc",
  { logProbs: "always", target: "always" },
  (run, facts) => {
    const { time, classes } = facts;
    const given = run.get(facts.logProbs);
    const logProbs = facts.normalizes ? given.along(classes, kernels.logSoftmax) : given;
    const labels = sequencesOf(run, run.get(facts.target), facts.targetTime);
    const scores = logProbs.to([Dim.batch, time, classes]);
    const loss = new Tagged(kernels.ctcLoss(scores, run.lengths(time), labels, facts), [Dim.batch]);
    return facts.ignoresImpossible ? Tagged.where(loss.unary("isInf"), 0, loss) : loss;
  },
);

export const collapseRepeated = operation<{ x: Node; axis: Dim; outDim: Dim }>(
  "collapseRepeated",
  { x: "always" },
  (run, { x, axis, outDim }) => {
    const rows = sequencesOf(run, run.get(x), axis).map((labels) =>
      labels.filter((label, at) => label !== labels[at - 1]),
    );
    run.setLengths(
      outDim,
      rows.map((labels) => labels.length),
    );
    const size = run.size(outDim);
    const flat = rows.flatMap((labels) => Array.from({ length: size }, (_, at) => labels[at] ?? 0));
    return new Tagged(tf.tensor(flat, [rows.length, size], "int32"), [Dim.batch, outDim]);
  },
);

function applyCtc(layer: LayerBuilder, facts: CtcFacts, bestPathOnly: boolean): Node {
  if (!bestPathOnly) return layer.add(ctc, facts, perSequence);
  const given = new Term(layer, facts.logProbs);
  const logProbs = facts.normalizes ? given.softmax(facts.classes, true).node : given.node;
  const loss = applyUnary(
    layer,
    "neg",
    layer.add(bestPathScore, { ...facts, logProbs }, perSequence),
  );
  if (!facts.ignoresImpossible) return loss;
  return applySelect(layer, applyUnary(layer, "isInf", loss), 0, loss);
}

/** RETURNN's own kernels count an impossible sequence as zero; that for the best path, on request. */
function nativeIgnoresImpossible(
  layer: LayerBuilder,
  bestPathOnly: boolean,
  asked?: boolean,
): boolean {
  if (!bestPathOnly) return true;
  const setting = flagSetting(layer.scope.resolver.config.settings, "tf_native_ctc_zero_infinity");
  return asked ?? setting ?? layer.behaviorVersion >= 30;
}

/** Leaves each target at least one label fewer than there are frames. */
function clipped(layer: LayerBuilder, facts: AlignmentFacts): AlignmentFacts {
  const { target: x, targetTime: from } = facts;
  const room = new Term(layer, lengthOf(layer, facts.logProbs, facts.time)).sub(1);
  const own = new Term(layer, lengthOf(layer, x, from));
  const lengths = own.binary("minimum", room.binary("maximum", 0)).node;
  const outDim = layer.newDim("spatial", null, "clipped");
  const target = layer.add(
    setLengths,
    { x, from, lengths, outDim },
    x.data.replacing(from, outDim),
  );
  return { ...facts, target, targetTime: outDim };
}

function collapsed(layer: LayerBuilder, facts: AlignmentFacts): AlignmentFacts {
  const { target: x, targetTime: axis } = facts;
  const outDim = layer.newDim("spatial", null, "collapsed");
  const target = layer.add(collapseRepeated, { x, axis, outDim }, x.data.replacing(axis, outDim));
  return { ...facts, target, targetTime: outDim };
}

const ctcOptions = {
  ctc_merge_repeated: option.flag.or(true),
  label_loop: option.flag.optional,
  blank_index: option.integer.or(-1),
  ignore_longer_outputs_than_inputs: option.flag.or(false),
  zero_infinity: option.flag.optional,
  preprocess_collapse_repeated: option.flag.or(false),
  logits_normalize: option.flag.or(true),
  grad_wrt_softmax_in: option.flag.or(true),
};

export const ctcLoss = lossClass({
  name: "ctc",
  becomes: "`nn.ctcLoss`, normalised by the length of the target",
  needsTarget: true,
  outputDim: (labels) => Dim.sum([labels, Dim.constant(1)]),
  options: {
    output_in_log_space: option.flag.or(false),
    ctc_opts: option.dictOf(ctcOptions),
    use_native: option.flag.or(false),
    use_viterbi: option.flag.or(false),
    beam_width: option.noEffect("only serves the label error rate"),
    target_collapse_repeated: option.flag.or(false),
    auto_clip_target_len: option.flag.or(false),
  },
  build(layer, inputs, options) {
    expectTarget(layer, inputs, true);
    const [{ output }, target] = [inputs, inputs.target()];
    const inner = layer.nestedOptions(ctcOptions, options.ctc_opts, "ctc_opts");
    if (!output.data.time || !target.data.time || !target.data.sparseDim) {
      const message = "a CTC loss needs a sequence of scores and a sequence of labels";
      return layer.fail(message, undefined, "loss");
    }
    requireClasses(layer, layer.feature(output), target.data.sparseDim, 1);
    const normalizes = inner.logits_normalize;
    if (normalizes !== inner.grad_wrt_softmax_in) {
      layer.notice(
        "training uses the true gradient of its loss, whatever grad_wrt_softmax_in says",
      );
    }
    const logits = options.output_in_log_space
      ? output
      : (logitsOf(inputs) ?? safeLog(layer, output));
    let facts = alignmentOf(layer, logits, [target, "target"], {
      blank: inner.blank_index,
      mergeRepeated: inner.label_loop ?? inner.ctc_merge_repeated,
    });
    // RETURNN's own kernels take the target as it is.
    const isNative = options.use_native || options.use_viterbi;
    const collapses = options.target_collapse_repeated || inner.preprocess_collapse_repeated;
    if (!isNative && options.auto_clip_target_len) facts = clipped(layer, facts);
    if (!isNative && collapses) facts = collapsed(layer, facts);
    const ignoresImpossible = isNative
      ? nativeIgnoresImpossible(layer, options.use_viterbi, inner.zero_infinity)
      : inner.ignore_longer_outputs_than_inputs;
    const node = applyCtc(layer, { ...facts, normalizes, ignoresImpossible }, options.use_viterbi);
    return { node, normalizer: lengthOf(layer, target, target.data.time) };
  },
});

export const ctcLossLayer = layerClass({
  name: "ctc_loss",
  becomes: "`nn.ctcLoss`; with `max_approx`, `nn.bestPathScore`",
  defaultSources: [],
  options: {
    logits: option.layer,
    targets: option.layer,
    logits_normalized: option.flag.or(false),
    blank_index: option.integer.or(-1),
    max_approx: option.flag.or(false),
    label_loop: option.flag.or(true),
  },
  build(layer, options) {
    const facts = alignmentOf(
      layer,
      layer.read(options.logits, "logits"),
      [layer.read(options.targets, "targets"), "targets"],
      { blank: options.blank_index, mergeRepeated: options.label_loop },
    );
    const ignoresImpossible = nativeIgnoresImpossible(layer, options.max_approx);
    const normalizes = !options.logits_normalized;
    return applyCtc(layer, { ...facts, normalizes, ignoresImpossible }, options.max_approx);
  },
});

export const ctcLosses = [ctcLoss];
