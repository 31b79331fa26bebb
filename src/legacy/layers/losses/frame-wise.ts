import * as kernels from "../../../backend";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { lossClass, type LossClass, type LossInputs } from "../../resolve/losses";
import { option, type OptionValues, type Schema } from "../../resolve/options";
import { behindViews, externData } from "../../run/core-operations";
import { operation } from "../../run/operation";
import { renamed } from "../axes/views";
import {
  applyBinary,
  applyCast,
  applyUnary,
  clippedLog,
  safeLog,
  softmax,
} from "../math/elementwise";
import { conformed } from "../math/matching";
import { applyReduce } from "../math/reduce";
import { Term } from "../math/term";
import { oneHot } from "../sequence/gathering";
import { mayHaveExtraPadding, takeLengths } from "../sequence/lengths";
import { constant, lengthOf } from "../sources/values";
import { activationOf } from "./activation";

export interface CrossEntropyFacts {
  readonly scores: Node;
  readonly scoresAre: "logits" | "logProbs";
  readonly classes: Dim;
  /** Labels, or a distribution over the classes. */
  readonly target: Node;
  readonly smoothing: number;
  /** True if the smoothed target is a bell around the label. */
  readonly gaussian?: boolean;
  readonly focalFactor: number;
  /** TensorFlow's fused kernel gives the gradient as if each dense target, or bell, summed to one. */
  readonly assumesDistribution?: boolean;
}

export const crossEntropy = operation<CrossEntropyFacts>(
  "crossEntropy",
  { scores: "always", target: "always" },
  (run, facts) => {
    const { classes, smoothing, focalFactor } = facts;
    const [scores, target] = [run.get(facts.scores), run.get(facts.target)];
    const logProbs =
      facts.scoresAre === "logits" ? scores.along(classes, kernels.logSoftmax) : scores;
    const against = (weights: typeof target): typeof target => {
      const loss = weights.mul(logProbs).reduce("sum", [classes]).mul(-1);
      if (!facts.assumesDistribution) return loss;
      const lacking = weights.reduce("sum", [classes]).mul(-1).add(1);
      const slope = logProbs.unary("exp").mul(lacking).map(kernels.stopGradient);
      return loss.add(
        slope.mul(scores.sub(scores.map(kernels.stopGradient))).reduce("sum", [classes]),
      );
    };
    if (target.dims.includes(classes)) return against(target);

    const ofTarget = logProbs.gather(classes, target);
    let loss = ofTarget.mul(-1);
    if (smoothing) {
      // RETURNN subtracts the entropy of the smoothed target, so that the least loss is zero.
      const [high, low] = [1 - smoothing, smoothing / (classes.fixedSize - 1)];
      const entropy = -(high * Math.log(high) + smoothing * Math.log(low + 1e-20));
      if (facts.gaussian) {
        const distance = run.positions(classes).sub(target).binary("div", high);
        const bell = distance.unary("square").mul(-0.5).unary("exp");
        loss = against(bell.mul(1 / (high * Math.sqrt(2 * Math.PI))));
      } else {
        loss = loss.mul(high - low).sub(logProbs.reduce("sum", [classes]).mul(low));
      }
      loss = loss.sub(entropy);
    }
    return focalFactor
      ? loss.mul(ofTarget.unary("exp").mul(-1).add(1).binary("pow", focalFactor))
      : loss;
  },
);

/** What the layer applied a softmax to, if it did. Not along a sequence, whose padding is no class. */
export function logitsOf({ carrier, lift }: LossInputs): Node | undefined {
  const source = behindViews(activationOf(carrier));
  const isOverFeatures = source.is(softmax) && source.facts.axis === carrier.data.feature;
  return isOverFeatures && !source.facts.log && !source.facts.axis.isDynamic
    ? lift(source.facts.x)
    : undefined;
}

/** The target with the output's dims, frame by frame. */
export function frameTarget(layer: LayerBuilder, { output, target: readTarget }: LossInputs): Node {
  const target = readTarget();
  const [time, targetTime] = [output.data.time, target.data.time];
  if (time && targetTime && time !== targetTime) {
    layer.scope.resolver.requireSameLengths(output, time, targetTime);
  }
  const { sparseDim } = target.data;
  const classes = output.data.feature;
  if (sparseDim && classes) requireClasses(layer, classes, sparseDim, 0);
  const like =
    target.data.dtype === "float32" || !classes ? output.data : output.data.without(classes);
  // RETURNN strings the frames of each together by its own lengths.
  const isFlattened = layer.options.loss_opts?.get("use_flatten_frames") !== false;
  if (!time || !targetTime || time === targetTime) return conformed(layer, target, like);
  const facts = { x: target, from: targetTime, to: time, base: output, sameLengths: true };
  const aligned =
    isFlattened && mayHaveExtraPadding(output)
      ? layer.add(takeLengths, facts, target.data.replacing(targetTime, time))
      : renamed(layer, target, [[targetTime, time]], isFlattened);
  return conformed(layer, aligned, like);
}

export function requireClasses(
  layer: LayerBuilder,
  classes: Dim,
  labels: Dim,
  extra: number,
): void {
  if (labels.size === null || classes.size === null || classes.size === labels.size + extra) return;
  layer.scope.resolver.externData.learnSize(labels, classes.size - extra);
  layer.fail(
    `it has ${classes.size} outputs, but its loss needs ${labels.size + extra} for a target of ${labels.size} classes`,
    'Correct or remove its "n_out".',
    "n_out",
  );
}

/** In a bare net dict, a loss shows whether its target is labels or features. */
export function expectTarget(layer: LayerBuilder, { target }: LossInputs, sparse: boolean): void {
  const source = behindViews(target());
  if (source.is(externData) && Boolean(source.data.sparseDim) !== sparse) {
    layer.scope.resolver.externData.learnSparse(source.facts.key, sparse);
  }
}

const safeLogOptions = {
  eps: option.number.optional,
  use_fake_grad: option.onByDefault,
};

export const ce = lossClass({
  name: "ce",
  becomes: "`nn.crossEntropy`",
  needsTarget: true,
  options: {
    input_type: option.oneOf("prob", "logits").or("prob"),
    focal_loss_factor: option.number.or(0),
    label_smoothing: option.rate.or(0),
    label_smoothing_gaussian: option.flag.or(false),
    safe_log_opts: option.dictOf(safeLogOptions),
    use_fused: option.noEffect("says which of two equal formulas TensorFlow uses"),
    fake_upper_bound: option.number.optional,
    debug_dump: option.noEffect("for debugging"),
  },
  build(layer, inputs, options) {
    expectTarget(layer, inputs, true);
    const { output } = inputs;
    const classes = output.data.feature ?? layer.feature(output);
    const logits = options.input_type === "logits" ? output : logitsOf(inputs);
    const { eps: epsilon, use_fake_grad: keepsGradient } = layer.nestedOptions(
      safeLogOptions,
      options.safe_log_opts,
      "safe_log_opts",
    );
    const clipsAt = options.label_smoothing ? undefined : epsilon;
    // The focal weight takes the probability as it was before it was clipped.
    const weighsApart = !logits && clipsAt !== undefined && options.focal_loss_factor !== 0;
    // RETURNN finds a sigmoid or an exp behind the probabilities, and then clips nothing, unless
    // taking the padded frames out has hidden it. It always finds a softmax.
    const logProbs = (): Node => {
      const log =
        clipsAt !== undefined && inputs.flattens && output.data.time
          ? layer.add(clippedLog, { x: output, epsilon: clipsAt }, output.data)
          : safeLog(layer, output, clipsAt);
      if (keepsGradient || options.label_smoothing || !log.is(clippedLog)) return log;
      return applyUnary(layer, "log", applyBinary(layer, "maximum", output, log.facts.epsilon));
    };
    const target = frameTarget(layer, inputs);
    const facts: CrossEntropyFacts = {
      scores: logits ?? logProbs(),
      scoresAre: logits ? "logits" : "logProbs",
      classes,
      target,
      assumesDistribution:
        Boolean(logits) &&
        (target.data.has(classes) ||
          Boolean(options.label_smoothing && options.label_smoothing_gaussian)),
      smoothing: options.label_smoothing,
      gaussian: options.label_smoothing_gaussian,
      focalFactor: weighsApart ? 0 : options.focal_loss_factor,
    };
    const bound = options.fake_upper_bound;
    if (bound !== undefined && !logits && facts.target.data.has(classes)) {
      // Here RETURNN bounds each term, and before it changes the sign.
      const x = applyBinary(layer, "mul", facts.target, facts.scores);
      const total = applyReduce(layer, layer.add(cap, { x, bound }, x.data), "sum", [classes]);
      return { node: applyUnary(layer, "neg", total) };
    }
    let loss: Node = layer.add(crossEntropy, facts, output.data.without(classes));
    if (weighsApart) {
      const missed = new Term(layer, output)
        .gather(classes, new Term(layer, target))
        .unary("neg")
        .add(1);
      loss = missed
        .binary("pow", options.focal_loss_factor)
        .mul(new Term(layer, loss))
        .as(loss.data);
    }
    return { node: bound === undefined ? loss : layer.add(cap, { x: loss, bound }, loss.data) };
  },
});

/** At most `bound`, with the gradient of the value itself. */
export const cap = operation<{ x: Node; bound: number }>(
  "cap",
  { x: "always" },
  (run, { x, bound }) => {
    const value = run.get(x);
    return value.add(value.binary("minimum", bound).sub(value).map(kernels.stopGradient));
  },
);

/** RETURNN counts frames, or else sequences, whatever other axes a loss has. */
function frameCount(layer: LayerBuilder, of: Node): Node | undefined {
  const { dims, time } = of.data;
  const counted = time ?? of.data.dynamicDims[0];
  if (dims.every((dim) => dim === Dim.batch || dim === counted)) return undefined;
  if (counted) return lengthOf(layer, of, counted);
  return layer.add(
    constant,
    { value: 1 },
    new Data({ dims: of.data.has(Dim.batch) ? [Dim.batch] : [] }),
  );
}

const asIs = lossClass({
  name: "as_is",
  becomes: "`markAsLoss`",
  needsTarget: false,
  options: { as_error: option.flag.or(false) },
  build: (layer, { output }, { as_error }) =>
    as_error
      ? undefined
      : { node: applyCast(layer, output, "float32"), normalizer: frameCount(layer, output) },
});

/** A loss that is the mean or sum over the features of some function of output and target. */
function overFeatures<const S extends Schema>(
  definition: Pick<LossClass<S>, "name" | "becomes" | "options">,
  mode: "mean" | "sum",
  distance: (layer: LayerBuilder, output: Node, target: Node, options: OptionValues<S>) => Node,
): LossClass<S> {
  return lossClass({
    ...definition,
    needsTarget: true,
    build(layer, inputs, options) {
      expectTarget(layer, inputs, false);
      const { output } = inputs;
      const { feature } = output.data;
      const given = frameTarget(layer, inputs);
      const isLabels = feature && given.data.sparseDim && definition.name === "mse";
      const target = isLabels
        ? layer.add(oneHot, { x: given, dim: feature }, output.data)
        : applyCast(layer, given, "float32");
      const distances = distance(layer, output, target, options);
      const node = feature ? applyReduce(layer, distances, mode, [feature]) : distances;
      return { node, normalizer: frameCount(layer, node) };
    },
  });
}

function absoluteDifference(layer: LayerBuilder, output: Node, target: Node): Node {
  return applyUnary(layer, "abs", applyBinary(layer, "sub", output, target));
}

const binaryCe = overFeatures(
  {
    name: "bin_ce",
    becomes: "the mean binary cross entropy of the logits",
    options: { pos_weight: option.number.optional },
  },
  "mean",
  (layer, logits, target, { pos_weight: weight }) => {
    const weighted = weight === undefined ? target : applyBinary(layer, "mul", target, weight);
    const side = (share: Node, x: Node): Node =>
      applyBinary(layer, "mul", share, applyUnary(layer, "softplus", x));
    const positive = side(weighted, applyUnary(layer, "neg", logits));
    return applyBinary(layer, "add", positive, side(applyBinary(layer, "sub", 1, target), logits));
  },
);

/** A loss that is no computation of the net's own. The layer stays an output. */
function uncarriedLoss(name: string, reason: string | undefined): LossClass {
  return lossClass({
    name,
    becomes: reason
      ? `nothing, with a notice: ${reason}`
      : "nothing: it is an error rate, not trained on",
    needsTarget: false,
    options: {},
    acceptsAnyOption: true,
    refusal: reason,
    build(layer) {
      if (reason) layer.notice(`its loss "${name}" is not carried over: ${reason}`);
      return undefined;
    },
  });
}

export const frameWiseLosses: readonly LossClass[] = [
  ce,
  asIs,
  overFeatures(
    { name: "mse", becomes: "the mean of squared differences", options: {} },
    "mean",
    (layer, output, target) => applyBinary(layer, "squaredDifference", output, target),
  ),
  overFeatures(
    { name: "mean_l1", becomes: "the mean of absolute differences", options: {} },
    "mean",
    absoluteDifference,
  ),
  overFeatures(
    { name: "l1", becomes: "the sum of absolute differences", options: {} },
    "sum",
    absoluteDifference,
  ),
  binaryCe,
  // RETURNN's name from its Theano days.
  { ...binaryCe, name: "sse_sigmoid" },
  uncarriedLoss("edit_distance", undefined),
  uncarriedLoss("bleu", undefined),
  uncarriedLoss("sprint", "it needs Sprint"),
  uncarriedLoss("fast_bw", "it needs Sprint"),
];
