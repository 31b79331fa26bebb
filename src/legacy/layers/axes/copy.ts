import * as kernels from "../../../backend";
import { quote } from "../../../support/problems";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { view } from "../../run/core-operations";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";
import { broadcast } from "../math/matching";

export interface ConcatFacts {
  readonly parts: readonly { readonly x: Node; readonly dim: Dim }[];
  readonly outDim: Dim;
}

/** Along static dims. The parts' other dims are broadcast. */
export const concat = operation<ConcatFacts>(
  "concat",
  { parts: "always" },
  (run, { parts, outDim }, { data }) => {
    const axis = data.dims.indexOf(outDim);
    const tensors = parts.map(({ x, dim }) => {
      const value = run.get(x).cast(data.dtype).renamed(dim, outDim);
      return run.expand(value, data.dims).tensor;
    });
    return new Tagged(kernels.concat(tensors, axis), data.dims);
  },
);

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

export const copyLayers = [
  copyClass("copy", "nothing, or `nn.concatFeatures`"),
  copyClass("dropout", "`nn.dropout`"),
];
