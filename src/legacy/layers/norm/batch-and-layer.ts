import * as kernels from "../../../backend";
import { Dict, type Value } from "../../../read/values";
import type { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { Variable } from "../../graph/variable";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option, type OptionValues } from "../../resolve/options";
import { operation } from "../../run/operation";
import type { Layer } from "../../graph/frame";
import { tensorName } from "./tensor-names";

export interface LayerNormFacts {
  readonly x: Node;
  readonly dim: Dim;
  readonly epsilon: number;
  readonly scale: Variable;
  readonly bias: Variable;
}

export const layerNorm = operation<LayerNormFacts>("layerNorm", { x: "always" }, (run, facts) => {
  const { dim, epsilon, scale, bias } = facts;
  const value = run.get(facts.x);
  const centered = value.sub(value.reduce("mean", [dim]));
  const variance = centered.unary("square").reduce("mean", [dim]);
  const normalized = centered.mul(variance.add(epsilon).unary("rsqrt"));
  return normalized.mul(run.weightOver(scale, dim)).add(run.weightOver(bias, dim));
});

export interface BatchNormFacts {
  readonly x: Node;
  readonly dim: Dim;
  readonly epsilon: number;
  readonly momentum: number;
  /** Whether the batch's statistics leave out padding. */
  readonly masked: boolean;
  /** True if the running statistics move outside training too. */
  readonly alwaysUpdates: boolean;
  /** True if a call normalises with the running statistics from before its own update. */
  readonly delaysUpdate: boolean;
  /** True if the batch's own statistics are used outside training too. */
  readonly alwaysUsesBatch: boolean;
  /** TensorFlow's fused kernel feeds the running variance with an unbiased estimate. */
  readonly isFused: boolean;
  /** The share of the running statistics where the batch's are used. */
  readonly runningShare: number;
  /** True if it lies in a loop that RETURNN moves it out of, so that its statistics cover all steps. */
  spansSteps?: boolean;
  readonly mean: Variable;
  readonly variance: Variable;
  readonly gamma?: Variable;
  readonly beta?: Variable;
}

export const batchNorm = operation<BatchNormFacts>("batchNorm", { x: "always" }, (run, facts) => {
  const { dim, gamma, beta } = facts;
  const value = run.get(facts.x);
  let running = [run.weightOver(facts.mean, dim), run.weightOver(facts.variance, dim)];
  const updates = facts.alwaysUpdates || run.training !== undefined;
  const usesBatch = facts.alwaysUsesBatch || run.training !== undefined;
  if (updates || usesBatch) {
    const others = value.others(dim);
    const padded = facts.masked ? others : [];
    const total = (x: typeof value): typeof value => run.masked(x, padded, 0).reduce("sum", others);
    const count = total(value.mul(0).add(1));
    const mean = total(value).binary("div", count);
    const batch = [mean, total(value.sub(mean).unary("square")).binary("div", count)];
    const towards = (goal: typeof running, share: number): typeof running =>
      share === 1 ? goal : running.map((old, index) => old.add(goal[index].sub(old).mul(share)));
    if (updates) {
      const correction = facts.isFused ? count.binary("div", count.sub(1).binary("maximum", 1)) : 1;
      const updated = towards([mean, batch[1].mul(correction)], facts.momentum);
      run.update(facts.mean, updated[0]);
      run.update(facts.variance, updated[1]);
      if (!facts.delaysUpdate) running = updated.map((part) => part.map(kernels.stopGradient));
    }
    if (usesBatch) running = towards(batch, 1 - facts.runningShare);
  }
  const [mean, variance] = running;
  const normalized = value.sub(mean).mul(variance.add(facts.epsilon).unary("rsqrt"));
  const scaled = gamma ? normalized.mul(run.weightOver(gamma, dim)) : normalized;
  return beta ? scaled.add(run.weightOver(beta, dim)) : scaled;
});

const batchNormOptions = {
  use_shift: option.onByDefault,
  use_std: option.onByDefault,
  use_sample: option.number.or(0),
  force_sample: option.flag.or(false),
  momentum: option.number.optional,
  epsilon: option.number.or(1e-3),
  update_sample_only_in_training: option.flag.optional,
  delay_sample_update: option.flag.optional,
  param_version: option.integer.optional,
  gamma_init: option.initializer.optional,
  beta_init: option.initializer.optional,
  masked_time: option.onByDefault,
};

/** For the `batch_norm` option that every layer has: True, or a dict of options. */
export function batchNormalize(layer: LayerBuilder, x: Node, setting: Value): Node {
  const dict = setting instanceof Dict ? setting : undefined;
  const values = layer.nestedOptions(batchNormOptions, dict, "batch_norm");
  const node = buildBatchNorm(layer, x, x.data.feature ?? layer.feature(x), values);
  // A subnetwork and its layer "output" have one tensor in RETURNN, and the norm replaces that.
  for (let inner = innerOutput(layer.dict, layer); inner; inner = innerOutput(inner.dict, inner)) {
    inner.beforeNorm ??= inner.node;
    inner.node = node;
  }
  return node;
}

function innerOutput(
  dict: Dict | undefined,
  { references }: Layer | LayerBuilder,
): Layer | undefined {
  return dict?.get("class") === "subnetwork" ? references.get("output") : undefined;
}

function buildBatchNorm(
  layer: LayerBuilder,
  x: Node,
  dim: Dim,
  options: OptionValues<typeof batchNormOptions>,
): Node {
  const isModern = layer.behaviorVersion >= 12;
  const version = options.param_version ?? (isModern ? 2 : 0);
  const prefix = [
    `${layer.name}_${tensorName(layer.name, layer.dict, layer.references)}_`,
    "",
    "v2_",
  ].at(version);
  if (prefix === undefined) layer.refuse("param_version", "The versions are 0, 1 and 2.");
  const shape = version === 2 ? [dim] : x.data.dims.map((other) => (other === dim ? dim : 1));
  const variable = (name: string, role: Variable["role"], init?: Value): Variable => {
    const trainable = role === "scale" || role === "bias";
    const made = layer.variable(`batch_norm/${prefix}${name}`, shape, {
      scope: layer.parameterScope,
      role,
      init,
      trainable,
    });
    const formerPrefix = version === 0 ? `${layer.name}_${layer.name}_output_` : prefix;
    const former = `${layer.variableScope}batch_norm/${formerPrefix}${name}`;
    const isOwn = made.name === `${layer.parameterScope}batch_norm/${prefix}${name}`;
    if (isOwn && former !== made.name) made.formerName ??= former;
    return made;
  };
  const facts: BatchNormFacts = {
    x,
    dim,
    epsilon: options.epsilon,
    momentum: options.momentum ?? (isModern ? 0.1 : 0.99),
    masked: options.masked_time,
    alwaysUpdates:
      !(options.update_sample_only_in_training ?? isModern) && !isFused(options, version),
    delaysUpdate: options.delay_sample_update ?? isModern,
    isFused: isFused(options, version),
    alwaysUsesBatch: options.force_sample,
    runningShare: options.use_sample,
    mean: variable("mean", "mean"),
    variance: variable("variance", "variance"),
    gamma: options.use_std ? variable("gamma", "scale", options.gamma_init) : undefined,
    beta: options.use_shift ? variable("beta", "bias", options.beta_init) : undefined,
  };
  return layer.add(batchNorm, facts, x.data);
}

/** RETURNN then uses TensorFlow's fused kernel, which updates in training only. */
function isFused(options: OptionValues<typeof batchNormOptions>, version: number): boolean {
  const { masked_time, use_shift, use_std, use_sample, force_sample } = options;
  return version === 2 && !masked_time && use_shift && use_std && !use_sample && !force_sample;
}

const batchNormLayer = layerClass({
  name: "batch_norm",
  becomes: "`nn.BatchNorm`",
  options: { ...inputOptions, ...batchNormOptions },
  build(layer, options) {
    const x = layer.input();
    return buildBatchNorm(layer, x, layer.feature(x), options);
  },
});

const layerNormLayer = layerClass({
  name: "layer_norm",
  becomes: "`nn.LayerNorm`",
  options: { ...inputOptions, epsilon: option.number.or(1e-6) },
  build(layer, { epsilon }) {
    const x = layer.input();
    const { out_dim } = layer.options;
    const dim = out_dim ? layer.axis(x, out_dim, "out_dim") : layer.feature(x);
    const scale = layer.variable("scale", [dim], { role: "scale" });
    const bias = layer.variable("bias", [dim]);
    return layer.add(layerNorm, { x, dim, epsilon, scale, bias }, x.data);
  },
});

export const normLayers = [batchNormLayer, layerNormLayer];
