// Losses: as RETURNN's own where these mean the same, so that it reports error rates too.
import * as nn from "../../../nn";
import type { CtcOptions } from "../../../nn/alignment/ctc";
import type { LossOptions } from "../../../nn/losses/collection";
import type { CrossEntropyOptions } from "../../../nn/losses/frame-wise";
import { isDynamic } from "../../trace";
import { Refusal } from "../../trace/refusal";
import { isReference, type Layer, type Options } from "../layers";
import { unless } from "../parameters";
import type { Writer } from "../writer";
import { rule, type Rule } from "./rule";
import { keyOf, stepOf } from "./steps";

/** A call of `crossEntropy` or `ctcLoss`. */
export interface Scoring {
  readonly name: string;
  readonly inputs: readonly nn.Tensor[];
  readonly options: CrossEntropyOptions & CtcOptions;
}

export const scorings = new WeakMap<nn.Tensor, Scoring>();

interface NativeLoss {
  readonly scores: nn.Tensor;
  readonly options: Options;
  readonly settings: Options;
}

function nativeLoss(writer: Writer, { name, inputs, options }: Scoring): NativeLoss | undefined {
  const [estimate, labels] = inputs;
  const target = keyOf(writer, labels);
  const classes = writer.layerOf(estimate).feature;
  const isSequence = (x: nn.Tensor, rank: number): boolean =>
    x.dims.length === rank && x.has(nn.batchDim) && x.dims.filter(isDynamic).length === 1;
  const isUsual =
    (options.from ?? "logits") === "logits" && isSequence(estimate, 3) && isSequence(labels, 2);
  if (target === undefined || !classes || !labels.sparseDim || !isUsual) return undefined;
  const spare = classes.size - labels.sparseDim.size;
  const scores = nn.softmax(estimate, { axis: classes });
  if (name === "crossEntropy") {
    if (spare !== 0 || options.focalFactor || options.gaussianSmoothing) return undefined;
    const settings = { label_smoothing: options.labelSmoothing || undefined };
    return { scores, options: { loss: "ce", target }, settings };
  }
  const { blank = classes.size - 1, mergeRepeated = true, zeroInfinity } = options;
  if (spare !== 1 || blank !== classes.size - 1 || !mergeRepeated) return undefined;
  const lenient = zeroInfinity ? { ignore_longer_outputs_than_inputs: true } : undefined;
  return {
    scores,
    options: { loss: "ctc", target },
    settings: { beam_width: 1, ctc_opts: lenient },
  };
}

function total(x: nn.Tensor): nn.Tensor {
  const sum = nn.reduce(nn.cast(x, "float32"), { mode: "sum", axis: x.dims });
  return sum.dims.length > 0 ? total(sum) : sum;
}

export function markAsLoss(writer: Writer, x: nn.Tensor, name: string, options: LossOptions): void {
  const step = stepOf(writer);
  if (step) return void step.losses.push([x, name, options]);
  if (writer.net !== writer.root) {
    throw new Refusal("a loss within a branch of a Cond", "Return it, and mark it after the Cond.");
  }
  if (writer.losses.has(name)) throw new nn.NnError(`two losses are named ${JSON.stringify(name)}`);
  const scoring = scorings.get(x);
  const native = scoring && nativeLoss(writer, scoring);
  // RETURNN counts the frames or sequences as nn does only for these two shapes.
  const isCounted =
    x.has(nn.batchDim) && (x.dims.length === 1 || (x.dims.length === 2 && x.dims.some(isDynamic)));
  const ownCount = native?.options.loss === "ctc" ? nn.length(nn.batchDim) : undefined;
  const count = options.customInvNormFactor ?? (isCounted ? ownCount : total(nn.ones(x.dims)));
  const isTensor = count instanceof nn.Tensor;
  const settings = {
    ...native?.settings,
    use_normalized_loss: options.useNormalizedLoss || undefined,
    custom_norm_factor: typeof count === "number" ? 1 / count : undefined,
    custom_inv_norm_factor: isTensor
      ? writer.layerOf(count.dims.some(isDynamic) ? total(count) : count)
      : undefined,
  };
  const values = native?.scores ?? (isCounted ? nn.cast(x, "float32") : total(x));
  const isUnfit = (layer: Layer): boolean =>
    isReference(layer) ||
    layer.loss !== undefined ||
    ["rec", "cond", "variable"].includes(layer.kind);
  const layer = writer.ownLayer(writer.layerOf(values), isUnfit);
  layer.loss = {
    ...(native?.options ?? { loss: "as_is" }),
    loss_scale: unless(options.scale, 1),
    loss_opts: Object.values(settings).some((value) => value !== undefined) ? settings : undefined,
  };
  writer.losses.set(name, layer);
}

interface Sequences {
  axis: nn.Dim;
  targetAxis: nn.Dim;
}

export const lossRules: Record<string, Rule> = {
  markAsLoss: rule<LossOptions & { name: string }>(({ writer, inputs, options }) => {
    markAsLoss(writer, inputs[0], options.name, options);
    return [];
  }),

  ctcLoss: rule<Sequences & Required<CtcOptions>>(({ writer, inputs, from, options, outputs }) => {
    const { blank, mergeRepeated, zeroInfinity } = options;
    if (inputs[0].dims.length !== 3)
      throw new Refusal("nn.ctcLoss with dims beside batch, time and classes");
    const layer = writer.add("ctc_loss", {
      logits: from[0],
      targets: writer.layerOf(nn.setSparseDim(inputs[1], inputs[0].featureDim)),
      blank_index: blank,
      label_loop: unless(mergeRepeated, true),
    });
    if (!zeroInfinity) return layer;
    const loss = writer.bind(outputs[0], layer);
    return nn.where(nn.isInf(loss), 0, loss);
  }),

  editDistance: rule<Sequences>(({ writer, from: [a, b], options }) =>
    writer.add("edit_distance", {
      a,
      b,
      a_spatial_dim: options.axis,
      b_spatial_dim: options.targetAxis,
    }),
  ),
};
