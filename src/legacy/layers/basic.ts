import * as kernels from "../../backend";
import { Dict, PairDict, type Value } from "../../read/values";
import { quote } from "../../support/problems";
import { Dim } from "../graph/dim";
import { type Node, operation } from "../graph/node";
import type { LayerBuilder } from "../resolve/builder";
import { inputOptions, layerClass } from "../resolve/layer-class";
import { option } from "../resolve/options";
import { Tagged } from "../run/tagged";
import { broadcast } from "./matching";
import { view, viewed } from "./views";

export interface ConcatFacts {
  readonly parts: readonly { readonly x: Node; readonly dim: Dim }[];
  readonly outDim: Dim;
}

/** Along static dims. The parts' other dims are broadcast. */
export const concat = operation<ConcatFacts>("concat", (run, { parts, outDim }, { data }) => {
  const axis = data.dims.indexOf(outDim);
  const tensors = parts.map(({ x, dim }) => {
    const value = run.get(x).cast(data.dtype).renamed(dim, outDim);
    return run.expand(value, data.dims).tensor;
  });
  return new Tagged(kernels.concat(tensors, axis), data.dims);
});

export interface DropoutFacts {
  readonly x: Node;
  readonly rate: number;
  /** The dims that the mask varies over. */
  readonly axes: readonly Dim[];
  readonly onForward: boolean;
}

export const dropout = operation<DropoutFacts>("dropout", (run, facts, node) => {
  const value = run.get(facts.x);
  const shape = facts.axes.map((dim) => value.size(dim));
  const mask = run.options.dropoutMask?.(shape, facts.rate);
  if (mask) return value.mul(new Tagged(mask, facts.axes));
  if (facts.onForward) {
    const hint = 'Remove "dropout_on_forward" to verify the rest of the net.';
    run.fail(node, "it draws random dropout masks outside training too", hint);
  }
  const { onDropout } = run.options;
  if (onDropout && !run.loop?.step) {
    onDropout({ layer: node.layer, rate: facts.rate, axes: run.describe(value, facts.axes) });
  }
  return value;
});

/** Joins layers along their feature axes, as several names in `from` do. */
export function concatenate(layer: LayerBuilder, sources: readonly Node[]): Node {
  if (sources.length === 0) layer.fail("it has no source", 'Name one in "from".', "from");
  if (sources.length === 1) return sources[0];
  const flat = sources.find(({ data }) => !data.feature || data.feature.isDynamic);
  if (flat) {
    const message = `${quote(flat.layer)} is ${flat.data}, with no feature axis to concatenate along`;
    layer.fail(message, "Embed labels with a linear layer first.", "from");
  }
  const { nodes, data } = broadcast(layer, sources, true);
  const parts = nodes.map((x) => ({ x, dim: x.data.feature as Dim }));
  const outDim = Dim.sum(parts.map(({ dim }) => dim));
  return layer.add(concat, { parts, outDim }, data.replacing(data.feature as Dim, outDim));
}

export function withDropout(layer: LayerBuilder, x: Node): Node {
  const { dropout: rate, dropout_on_forward: onForward = false } = layer.options;
  if (!rate) return x;
  if (x.data.sparseDim) layer.fail("dropout cannot act on labels", "Remove it.", "dropout");
  return layer.add(dropout, { x, rate, axes: dropoutAxes(layer, x), onForward }, x.data);
}

/** By default one mask serves all frames and all sequences. */
function dropoutAxes(layer: LayerBuilder, x: Node): Dim[] {
  const { dropout_axis: axis, dropout_noise_shape: shape } = layer.options;
  const { dims, feature } = x.data;
  if (axis !== undefined) return layer.axes(x, axis, "dropout_axis");
  const varies = (size: Value | undefined): boolean => size !== 1 && size !== "x";
  if (Array.isArray(shape)) return dims.filter((_, index) => varies(shape.at(index - dims.length)));

  const entries = shape instanceof PairDict ? shape.pairs : shape instanceof Dict ? [...shape] : [];
  const wildcardFirst = entries.toSorted(([left], [right]) => +(right === "*") - +(left === "*"));
  const chosen = new Map(dims.map((dim) => [dim, dim === feature]));
  for (const [spelling, size] of wildcardFirst) {
    for (const dim of layer.axes(x, spelling, "dropout_noise_shape")) chosen.set(dim, varies(size));
  }
  return dims.filter((dim) => chosen.get(dim));
}

function copyClass(name: string, becomes: string): ReturnType<typeof layerClass> {
  return layerClass({
    name,
    becomes,
    options: { ...inputOptions, extra_deps: option.layer.list.or([]) },
    build(layer, { extra_deps }) {
      const x = layer.input();
      const alsoComputes = extra_deps.map((reference) => layer.read(reference, "extra_deps"));
      const tag = layer.options.in_dim ?? layer.options.out_dim;
      const isOwn = tag && x.data.has(layer.dim(tag));
      const data = isOwn ? x.data.with({ feature: layer.dim(tag) }) : x.data;
      return layer.add(view, { x, alsoComputes }, data);
    },
  });
}

const subnetwork = layerClass({
  name: "subnetwork",
  becomes: "a `Module` class",
  readsSourcesLazily: true,
  options: {
    subnetwork: option.dict,
    concat_sources: option.onByDefault,
    dropout: option.rate.or(0),
    dropout_noise_shape: option.any.optional,
    load_on_init: option.noEffect("its weights are in the model's checkpoint once that is saved"),
  },
  build(layer) {
    const scope = layer.scope.subnetwork(layer.name, layer.dict);
    if (!scope?.dict.has("output")) {
      return layer.fail('its subnetwork has no layer "output"', "Add one.", "subnetwork");
    }
    scope.buildRequired();
    const output = scope.find("output", (message, hint) => layer.fail(message, hint));
    layer.references.set("output", output);
    layer.lastState = output.lastState;
    return viewed(layer, output.node, output.data);
  },
});

export const basicLayers = [
  copyClass("copy", "nothing, or `nn.concatFeatures`"),
  copyClass("dropout", "`nn.dropout`"),
  subnetwork,
];
