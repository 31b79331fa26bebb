import * as kernels from "../../../backend";
import type { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { Variable } from "../../graph/variable";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { lossClassOf } from "../../resolve/losses";
import { option, type OptionValues } from "../../resolve/options";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";
import { activate } from "../math/elementwise";

export interface LinearFacts {
  readonly x: Node;
  /** The feature dim of `x` or, for labels, its sparse dim. */
  readonly inDim: Dim;
  readonly outDim: Dim;
  readonly weight: Variable;
  /** True if the weight is stored as [out, in]. */
  readonly transposed: boolean;
  readonly bias?: Variable;
}

export const linear = operation<LinearFacts>("linear", { x: "always" }, (run, facts) => {
  const { x, inDim, outDim, transposed, bias } = facts;
  const product = multiply(run.get(x), inDim, run.weight(facts.weight), outDim, transposed);
  return bias ? product.add(run.weightOver(bias, outDim)) : product;
});

/** Multiplies features by a matrix, or looks labels up in it. */
export function multiply(
  x: Tagged,
  inDim: Dim,
  matrix: kernels.tf.Tensor,
  outDim: Dim,
  transposed = false,
): Tagged {
  if (x.dims.includes(inDim)) return x.cast("float32").project(inDim, matrix, outDim, transposed);
  const rows = kernels.gather(matrix, x.cast("int32").tensor, transposed ? 1 : 0);
  return new Tagged(rows, transposed ? [outDim, ...x.dims] : [...x.dims, outDim]);
}

/** The dim that a weight matrix takes in: the features of `x`, or its classes. */
export function inDimOf(layer: LayerBuilder, x: Node): Dim {
  const { sparseDim } = x.data;
  // Labels may lie along the dim that they index, as a range over it does.
  return sparseDim && x.data.has(sparseDim) ? sparseDim.copy() : (sparseDim ?? layer.feature(x));
}

/** The size that the layer gives, or else that its target implies. */
export function outDimOf(layer: LayerBuilder, inDim: Dim): Dim {
  const { target, out_dim } = layer.options;
  const declared = layer.declaredOutDim();
  const loss = lossClassOf(layer);
  if (out_dim || (!target && !loss?.needsTarget)) {
    const dim = layer.outDim();
    if (out_dim || inDim.size !== dim.size) return dim;
    // RETURNN keeps the input's dim if the size is the same, which shows where that is a tag.
    if (!inDim.traits.source && !inDim.traits.derivation)
      layer.scope.frame.equalDims.push([inDim, dim]);
    return inDim.traits.source === "tag" ? inDim : dim;
  }
  const { sparseDim, feature } = layer.target().data;
  const classes = sparseDim ?? feature;
  const implied = classes && (loss?.outputDim?.(classes) ?? classes);
  if (!implied?.size) return layer.outDim();
  if (!declared || declared.size === implied.size) return implied;
  const extra = implied.size - (classes?.size ?? 0);
  if (classes) layer.scope.resolver.externData.learnSize(classes, declared.fixedSize - extra);
  return declared;
}

const linearOptions = {
  ...inputOptions,
  with_bias: option.onByDefault,
  forward_weights_init: option.initializer.optional,
  bias_init: option.initializer.optional,
  use_transposed_weights: option.flag.or(false),
  grad_filter: option.noticed("it changes the gradient only"),
};

function buildLinear(layer: LayerBuilder, options: OptionValues<typeof linearOptions>): Node {
  if (options.grad_filter)
    layer.notice("grad_filter acts in training only, and is not carried over");
  const x = layer.input();
  const inDim = inDimOf(layer, x);
  const wanted = outDimOf(layer, inDim);
  const outDim = wanted !== inDim && x.data.has(wanted) ? wanted.copy() : wanted;
  const asksTransposed = options.use_transposed_weights;
  const given = layer.variable("W", asksTransposed ? [outDim, inDim] : [inDim, outDim], {
    init: options.forward_weights_init,
    role: x.data.sparseDim ? "embedding" : "weight",
    fanIn: inDim.fixedSize,
  });
  // A tied matrix that is only turned stays the variable itself, so that the model shares it.
  const isTurned = given.steps.length === 1 && given.steps[0].op === "transpose";
  const [weight, transposed] = isTurned ? [given.stored, !asksTransposed] : [given, asksTransposed];
  if (isTurned && weight.dims.length === 2) {
    const own = transposed ? [outDim, inDim] : [inDim, outDim];
    layer.scope.frame.equalDims.push([weight.dims[0], own[0]], [weight.dims[1], own[1]]);
  }
  const bias = options.with_bias
    ? layer.variable("b", [outDim], { init: options.bias_init })
    : undefined;
  const input = x.data.sparseDim ? x.data : x.data.with({ feature: inDim });
  const facts = { x, inDim, outDim, weight, transposed, bias };
  const { isFeatureNamed } = input;
  return layer.add(linear, facts, input.withFeature(outDim).with({ isFeatureNamed }));
}

const linearLayer = layerClass({
  name: "linear",
  becomes: "`nn.Linear`, or `nn.Embedding` for labels",
  options: { ...linearOptions, activation: option.text.optional },
  build: (layer, options) => activate(layer, buildLinear(layer, options), options.activation),
});

const softmaxLayer = layerClass({
  name: "softmax",
  becomes: "`nn.Linear` and `nn.softmax`; a loss takes the logits",
  options: linearOptions,
  build: (layer, options) => activate(layer, buildLinear(layer, options), "softmax"),
});

export const linearLayers = [linearLayer, softmaxLayer];

/** Names from RETURNN's Theano days that it still takes for `linear`. */
export const linearAliases = ["forward", "hidden"].map((name) => ({ ...linearLayer, name }));
