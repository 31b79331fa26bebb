// Layers that change what a value's axes mean, or tell their lengths.
import { Dict, DimTag, PairDict, type Value } from "../../../read/values";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { operation } from "../../run/operation";
import { applyCast, cast } from "../math/elementwise";
import { isKnown, namedDim, offsetDim, takeLengths } from "../sequence/lengths";
import { constant, dimValue, dtypeOption, lengthOf } from "../sources/values";
import { expanded, renamed, viewed } from "./views";

/** A new dim with the lengths of an old one. */
export const retag = operation<{ x: Node; from: Dim; to: Dim }>(
  "retag",
  { x: "always" },
  (run, { x, from, to }) => {
    run.copyLengths(from, to);
    return run.get(x).renamed(from, to);
  },
);

const roles: Readonly<Record<string, "time" | "feature" | undefined>> = {
  ...{ t: "time", time_dim_axis: "time" },
  ...{ f: "feature", feature_dim_axis: "feature" },
};

function withDimTags(layer: LayerBuilder, x: Node, setting: Value | undefined): Node {
  const written =
    setting instanceof PairDict
      ? setting.pairs
      : setting instanceof Dict
        ? [...setting]
        : ((setting ?? []) as [Value, Value][]);
  return written.reduce((result: Node, [spelling, tag]) => {
    if (!(tag instanceof DimTag)) return layer.refuse("set_dim_tags", "Its values are dim tags.");
    const from = layer.axis(result, spelling, "set_dim_tags");
    const to = namedDim(layer, from, tag);
    if (from === to || isKnown(layer, to)) return renamed(layer, result, [[from, to]]);
    return layer.add(retag, { x: result, from, to }, result.data.replacing(from, to));
  }, x);
}

function withLengthsOf(layer: LayerBuilder, x: Node, base: Node): Node {
  return x.data.dynamicDims.reduce((result, from, index) => {
    const to = base.data.dynamicDims[index];
    if (!to) return layer.refuse("size_base", "That layer has fewer dynamic axes than the input.");
    if (to === from) return result;
    layer.scope.resolver.requireSameLengths(result, from, to);
    layer.scope.resolver.alignInputs(base, to, from);
    return layer.add(takeLengths, { x: result, from, to, base }, result.data.replacing(from, to));
  }, x);
}

const reinterpretData = layerClass({
  name: "reinterpret_data",
  becomes: "nothing, `nn.replaceDim` or `nn.fitDim`",
  options: {
    ...inputOptions,
    switch_axes: option.any.optional,
    size_base: option.layer.optional,
    batch_dim_base: option.noEffect("there is one batch dim"),
    set_axes: option.dict.optional,
    set_dim_tags: option.any.optional,
    enforce_batch_major: option.flag.or(false),
    enforce_time_major: option.flag.or(false),
    set_sparse: option.flag.optional,
    set_sparse_dim: option.any.optional,
    increase_sparse_dim: option.integer.optional,
  },
  build(layer, options) {
    let x = layer.input(options.enforce_batch_major ? 0 : undefined);
    let data = options.enforce_time_major ? x.data.moving(x.data.time, 0) : x.data;
    if (options.switch_axes) {
      const named = [...(options.switch_axes as string)].map((name) => roles[name.toLowerCase()]);
      if (named.includes(undefined)) layer.refuse("switch_axes", "Only T and F can be switched.");
      data = data.with({
        time: data.feature ?? null,
        feature: data.time ?? null,
        isFeatureNamed: true,
      });
    }
    for (const [name, spelling] of options.set_axes ?? []) {
      const dim =
        spelling === null ? null : layer.axis(viewed(layer, x, data), spelling, "set_axes");
      if (/^(b|batch_dim_axis)$/i.test(name) && (dim ?? undefined) === data.batch) continue;
      const role =
        roles[name.toLowerCase()] ?? layer.refuse("set_axes", "Only T and F can be moved.");
      data = data.with({ time: data.time ?? null, [role]: dim });
      if (role === "feature") data = data.with({ isFeatureNamed: true });
    }
    x = viewed(layer, x, data);
    if (options.size_base) x = withLengthsOf(layer, x, layer.read(options.size_base, "size_base"));
    x = withDimTags(layer, x, options.set_dim_tags);

    const { set_sparse_dim: written, increase_sparse_dim: increase } = options;
    const old = x.data.sparseDim;
    let sparseDim = options.set_sparse === false ? undefined : old;
    if (written instanceof DimTag) sparseDim = layer.dim(written);
    else if (typeof written === "number" && written !== old?.size) {
      sparseDim = layer.newDim("feature", written, "labels", "set-sparse-dim");
    }
    if (options.set_sparse) sparseDim ??= x.data.feature?.copy("labels");
    if (increase && sparseDim) sparseDim = offsetDim(sparseDim, increase);
    return sparseDim === old ? x : layer.add(cast, { x }, x.data.with({ sparseDim }));
  },
});

const lengthLayer = layerClass({
  name: "length",
  becomes: "`nn.length`",
  options: {
    axis: option.axes.or("T"),
    add_time_axis: option.flag.or(false),
    dtype: option.text.or("int32"),
    sparse: option.noEffect("a length is an integer either way"),
  },
  build(layer, { axis, add_time_axis, dtype }) {
    const sources = layer.sources(axis instanceof DimTag ? undefined : 1);
    const named = axis instanceof DimTag ? layer.dim(axis) : undefined;
    const dim =
      (named === Dim.batch ? sources[0]?.data.batch : undefined) ??
      named ??
      (axis === "sparse_dim"
        ? (sources[0].data.sparseDim ?? layer.refuse("axis", "Its source is not sparse."))
        : layer.axis(sources[0], axis));
    const { resolver, frame } = layer.scope;
    const holder = (): Node =>
      sources.find(({ data }) => data.has(dim)) ??
      resolver.holderOf(dim, frame) ??
      sources[0] ??
      layer.fail(`nothing before it has the dim ${dim}`, 'Name a layer that has it in "from".');
    const scalar = new Data({ dims: [], dtype: "int32" });
    const count = dim.isDynamic
      ? lengthOf(layer, holder(), dim)
      : dim.size === null
        ? layer.add(dimValue, { dim, of: holder() }, scalar)
        : layer.add(constant, { value: dim.size }, scalar);
    // RETURNN gives the lengths of a dynamic dim as they are, whatever `dtype` says.
    const typed = dim.isDynamic ? count : applyCast(layer, count, dtypeOption(layer, dtype));
    if (!add_time_axis) return typed;
    const time = layer.newDim("spatial", 1, "time");
    return expanded(
      layer,
      typed,
      new Data({ dims: [typed.data.batch ?? Dim.batch, time], time, feature: null }),
    );
  },
});

export const relabellingLayers = [reinterpretData, lengthLayer];
