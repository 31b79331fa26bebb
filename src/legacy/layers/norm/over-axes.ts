import type { Value } from "../../../read/values";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { operation } from "../../run/operation";
import { Term } from "../math/term";
import { layerNorm } from "./batch-and-layer";

/** Padding takes part. */
export const normalize = operation<{ x: Node; dims: readonly Dim[]; epsilon: number }>(
  "normalize",
  { x: "always" },
  (run, { x, dims, epsilon }) => {
    const value = run.get(x);
    const centered = value.sub(value.reduce("mean", dims));
    return centered.mul(centered.unary("square").reduce("mean", dims).add(epsilon).unary("rsqrt"));
  },
);

const axisOptions = { ...inputOptions, axis: option.axes.optional, axes: option.axes.optional };

function axesOf(layer: LayerBuilder, x: Node, options: { axis?: Value; axes?: Value }): Dim[] {
  const key = options.axis === undefined ? "axes" : "axis";
  const dims = layer.axes(x, options[key], key);
  return dims.length ? dims : layer.fail("it has no axis to work on", 'Give it "axes".', key);
}

const norm = layerClass({
  name: "norm",
  becomes: "`nn.LayerNorm`, or `nn.normalize` with parameters",
  options: {
    ...axisOptions,
    param_shape: option.any.or("F"),
    scale: option.flag.or(true),
    bias: option.flag.or(true),
    epsilon: option.number.or(1e-6),
  },
  build(layer, options) {
    const x = layer.input();
    const [dims, { epsilon }] = [axesOf(layer, x, options), options];
    const hasParameters = options.scale || options.bias;
    const shape = hasParameters ? layer.axes(x, options.param_shape, "param_shape") : [];
    const scale = options.scale ? layer.variable("scale", shape, { role: "scale", init: 1 }) : null;
    const bias = options.bias ? layer.variable("bias", shape, { role: "bias" }) : null;
    if (scale && bias && dims.length === 1 && shape.length === 1 && dims[0] === shape[0]) {
      return layer.add(layerNorm, { x, dim: dims[0], epsilon, scale, bias }, x.data);
    }
    const normalized = new Term(layer, layer.add(normalize, { x, dims, epsilon }, x.data));
    const scaled = scale ? normalized.mul(Term.parameter(layer, scale, shape)) : normalized;
    return (bias ? scaled.add(Term.parameter(layer, bias, shape)) : scaled).as(x.data);
  },
});

const mathNorm = layerClass({
  name: "math_norm",
  becomes: "the root of a sum of powers",
  options: { ...axisOptions, p: option.number, keep_dims: option.flag.or(false) },
  build(layer, options) {
    const x = new Term(layer, layer.input());
    const [dims, { p }] = [axesOf(layer, x.node, options), options];
    const powers = p === 2 ? x.unary("square") : x.unary("abs").binary("pow", p);
    const sum = powers.reduce("sum", dims);
    const root = p === 2 ? sum.unary("sqrt") : sum.binary("pow", 1 / p);
    if (!options.keep_dims) return root.node;
    const kept = dims.map((dim, index): [Dim, Dim] => [
      dim,
      dim === Dim.batch
        ? layer.refuse("keep_dims", "The batch axis cannot be kept with size 1.")
        : layer.newDim(dim.kind, 1, "kept", `keep-dim-${index}`),
    ]);
    return root.as(x.data.renamed(new Map(kept)));
  },
});

const batchSoftmax = layerClass({
  name: "batch_softmax",
  becomes: "a softmax over all axes but the batch",
  options: inputOptions,
  build(layer) {
    const x = new Term(layer, layer.input());
    const total = x.reduce("logSumExp", x.data.without(Dim.batch).dims);
    return x.sub(total).unary("exp").as(x.data.batchMajor);
  },
});

export const axisNormLayers = [norm, mathNorm, batchSoftmax];
