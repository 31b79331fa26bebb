// Layers that put values side by side, or take them apart.
import type { Value } from "../../../read/values";
import type { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import { Layer } from "../../graph/frame";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";
import { broadcast } from "../math/matching";
import { namedDim, overDims, withNewDim } from "../sequence/lengths";
import { concat, type ConcatFacts } from "./copy";
import { retag } from "./relabelling";
import { renamed, viewed } from "./views";

/** Along dynamic dims. The padding of each part stays between the sequences, as in RETURNN. */
export const concatPadded = operation<ConcatFacts>(
  "concatPadded",
  { parts: "always" },
  (run, facts, node) => {
    const joined = concat.run(run, facts, node);
    const lengths = facts.parts
      .map(({ dim }) => run.lengths(dim))
      .reduce((total, own) => total.map((length, row) => length + own[row]));
    run.setLengths(facts.outDim, lengths, joined.size(facts.outDim));
    return joined;
  },
);

export const stackValues = operation<{ values: readonly Node[]; outDim: Dim }>(
  "stackValues",
  { values: "always" },
  (run, { values, outDim }, { data }) => {
    const { dims } = data.without(outDim);
    const alike = values.map((x) => run.expand(run.get(x).cast(data.dtype), dims));
    return Tagged.stack(alike, outDim);
  },
);

export interface SplitIntoFacts {
  readonly x: Node;
  readonly axis: Dim;
  readonly outDims: readonly Dim[];
}

/** Its own value is that of `x`. `piece` reads the parts. */
export const splitInto = operation<SplitIntoFacts>("splitInto", { x: "always" }, (run, { x }) =>
  run.get(x),
);

export const piece = operation<{ of: Node<SplitIntoFacts>; index: number }>(
  "piece",
  { of: "always" },
  (run, { of, index }) => {
    const { axis, outDims } = of.facts;
    const start = outDims.slice(0, index).reduce((sum, dim) => sum + dim.fixedSize, 0);
    return run.get(of).slice(axis, start, start + outDims[index].fixedSize, outDims[index]);
  },
);

/** Lets other layers read these nodes as `layer/name`. */
export function offerSubLayers(layer: LayerBuilder, nodes: ReadonlyMap<string, Node>): void {
  const className = String(layer.dict.get("class"));
  const layers = new Map<string, Layer>();
  for (const [name, node] of nodes) {
    const sub = new Layer(`${layer.path}/${name}`, className, node);
    for (const [reference, source] of layer.references) sub.references.set(reference, source);
    layers.set(name, sub);
  }
  layer.subLayer = (name) => layers.get(name);
}

const concatLayer = layerClass({
  name: "concat",
  becomes: "`nn.concat`",
  options: {
    from: option.any,
    allow_broadcast: option.noEffect("axes that a source lacks are always broadcast"),
  },
  build(layer, { from }) {
    const isPair = (entry: Value): entry is [string, Value] =>
      Array.isArray(entry) && entry.length === 2 && typeof entry[0] === "string";
    if (!Array.isArray(from) || from.length === 0 || !from.every(isPair)) {
      return layer.refuse("from", "It takes pairs of a layer and an axis.");
    }
    const sources = from.map(([name, spelling]) => {
      const x = layer.read(name);
      return { x, dim: layer.axis(x, spelling, "from") };
    });
    if (sources.some(({ dim }) => dim.isBatch)) {
      layer.refuse("from", "Layers cannot be joined along the batch axis.");
    }
    // Broadcasting leaves F alone, so for that while each source's own axis is its F.
    const marked = sources.map(({ x, dim }) =>
      viewed(layer, x, x.data.with({ sparseDim: undefined, feature: dim })),
    );
    const { nodes, data } = broadcast(layer, marked, true);
    const parts = nodes.map((x, index) => ({ x, dim: sources[index].dim }));
    const widest = sources.reduce((best, next) =>
      next.x.data.dims.length > best.x.data.dims.length ? next : best,
    );
    const typeWith = (outDim: Dim): Data =>
      overDims(
        widest.x.data.replacing(widest.dim, outDim),
        data.replacing(widest.dim, outDim).dims,
      );
    const sum = Dim.sum(parts.map(({ dim }) => dim));
    const { out_dim } = layer.options;
    const operation = sum.isDynamic ? concatPadded : concat;
    const joined = layer.add(operation, { parts, outDim: sum }, typeWith(sum));
    if (!sum.isDynamic) return renamed(layer, joined, [[sum, namedDim(layer, sum, out_dim)]]);
    return withNewDim(layer, sum, out_dim, (dim) =>
      dim === sum ? joined : layer.add(retag, { x: joined, from: sum, to: dim }, typeWith(dim)),
    );
  },
});

const stackLayer = layerClass({
  name: "stack",
  becomes: "`nn.stack`",
  options: { axis: option.integer.optional, out_spatial_dim: option.dim.optional },
  build(layer, { axis, out_spatial_dim }) {
    const sources = layer.sources();
    if (sources.length === 0) layer.fail("it has no source", 'Name some in "from".', "from");
    const { nodes: values, data } = broadcast(layer, sources);
    const own = layer.newDim("spatial", values.length, "stack");
    const named = namedDim(layer, own, out_spatial_dim);
    const outDim = named.isDynamic ? own : named;
    const place = axis !== undefined && axis < 0 ? axis + data.dims.length + 1 : axis;
    return layer.add(
      stackValues,
      { values, outDim },
      overDims(data, data.inserting(outDim, place).dims),
    );
  },
});

const splitLayer = layerClass({
  name: "split",
  becomes: "`nn.split`",
  options: {
    ...inputOptions,
    axis: option.axes.or("F"),
    num_splits: option.size.optional,
    size_splits: option.size.list.optional,
    out_dims: option.dim.list.optional,
  },
  build(layer, { num_splits: count, size_splits, out_dims, ...options }) {
    const input = layer.input();
    const x = viewed(layer, input, input.data);
    const axis = layer.axis(x, options.axis);
    const size = layer.sizeOf(axis);
    if (count && size % count !== 0) {
      layer.fail(
        `the axis ${axis} cannot be cut into ${count} equal parts`,
        undefined,
        "num_splits",
      );
    }
    const sizes = count ? new Array<number>(count).fill(size / count) : size_splits;
    const outDims =
      out_dims?.map((tag) => layer.dim(tag)) ??
      sizes?.map((own, index) => layer.newDim(axis.kind, own, `part${index}`, `split${index}`)) ??
      layer.fail("its parts are not given", 'Add "num_splits", "size_splits" or "out_dims".');
    const total = outDims.reduce((sum, dim) => sum + layer.sizeOf(dim), 0);
    if (total !== size) {
      layer.scope.resolver.externData.learnSize(axis, total);
      layer.fail(`its parts add up to ${total}, but the axis is ${axis}`, "Correct their sizes.");
    }
    const of = layer.add(splitInto, { x, axis, outDims }, x.data);
    const pieces = outDims.map((dim, index): [string, Node] => [
      `${index}`,
      layer.add(piece, { of, index }, x.data.replacing(axis, dim)),
    ]);
    offerSubLayers(layer, new Map(pieces));
    return x;
  },
});

export const joiningLayers = [concatLayer, stackLayer, splitLayer];
