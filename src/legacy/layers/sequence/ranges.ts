// Layers that count along an axis, or mask by position.
import { DimTag } from "../../../read/values";
import { Dim } from "../../graph/dim";
import { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { behindViews } from "../../run/core-operations";
import { operation } from "../../run/operation";
import { viewed } from "../axes/views";
import { applyBinary, applyCast, applySelect, cast, type Operand } from "../math/elementwise";
import { conformed } from "../math/matching";
import { dtypeOption, length, lengthOf, range } from "../sources/values";
import { indicesOver, integerOrLayer, namedDim, requirePerSequence, withNewDim } from "./lengths";

/** 0, 1, 2 … along a new dim that has these lengths. */
export const rangeFromLength = operation<{ lengths: Node; outDim: Dim }>(
  "rangeFromLength",
  { lengths: "always" },
  (run, { lengths, outDim }) => {
    run.setLengths(outDim, run.rows(run.get(lengths).binary("maximum", 0)));
    return run.positions(outDim);
  },
);

export const maskPadding = operation<{ x: Node; axis: Dim; value: number }>(
  "maskPadding",
  { x: "always" },
  (run, { x, axis, value }) => run.masked(run.get(x), [axis], value),
);

export function rangeOver(layer: LayerBuilder, dim: Dim, holder?: Node): Node {
  const { resolver, frame } = layer.scope;
  const of = holder ?? (dim.size === null ? resolver.holderOf(dim, frame) : undefined);
  return layer.add(range, { dim, of }, indicesOver([dim]));
}

export function rangeFromLengths(
  layer: LayerBuilder,
  lengths: Node,
  outDim: Dim,
  key: string,
): Node {
  requirePerSequence(layer, lengths, key);
  return layer.add(rangeFromLength, { lengths, outDim }, indicesOver([outDim]));
}

function asLabels(layer: LayerBuilder, x: Node, sparseDim: Dim): Node {
  return layer.add(cast, { x }, indicesOver(x.data.dims, sparseDim));
}

const rangeLayer = layerClass({
  name: "range",
  becomes: "`nn.rangeOverDim`",
  defaultSources: [],
  options: {
    limit: option.integer,
    start: option.integer.or(0),
    delta: option.integer.or(1),
    dtype: option.text.or("int32"),
    sparse: option.flag.or(false),
    out_spatial_dim: option.dim.optional,
  },
  build(layer, { limit, start, delta, dtype, sparse, out_spatial_dim }) {
    if (delta === 0) layer.refuse("delta", "It cannot be 0.");
    const size = Math.max(0, Math.ceil((limit - start) / delta));
    const dim = namedDim(layer, layer.newDim("spatial", size, "range"), out_spatial_dim);
    if (dim.isDynamic) layer.refuse("out_spatial_dim", `Give that dim the size ${size}.`);
    let values = rangeOver(layer, dim);
    if (delta !== 1) values = applyBinary(layer, "mul", values, delta);
    if (start !== 0) values = applyBinary(layer, "add", values, start);
    if (!sparse) return applyCast(layer, values, dtypeOption(layer, dtype));
    const labelCount = Math.max(limit, start + 1);
    return asLabels(layer, values, layer.newDim("spatial", labelCount, "labels", "range-indices"));
  },
});

const rangeInAxis = layerClass({
  name: "range_in_axis",
  becomes: "`nn.rangeOverDim`",
  options: {
    axis: option.axes,
    dtype: option.text.or("int32"),
    unbroadcast: option.refused("RETURNN has dropped it"),
    keepdims: option.refused("RETURNN has dropped it"),
    sparse: option.flag.or(false),
  },
  build(layer, { axis, dtype, sparse }) {
    const sources = layer.sources(axis instanceof DimTag ? undefined : 1);
    const dim =
      axis instanceof DimTag
        ? layer.dim(axis)
        : axis === "sparse_dim"
          ? (sources[0].data.sparseDim ?? layer.refuse("axis", "Its source is not sparse."))
          : layer.axis(sources[0], axis);
    const holder = sources.find(({ data }) => data.has(dim));
    const positions = rangeOver(layer, dim, holder);
    if (sparse) return asLabels(layer, positions, dim);
    return applyCast(layer, positions, dtypeOption(layer, dtype));
  },
});

const rangeFromLengthLayer = layerClass({
  name: "range_from_length",
  becomes: "`nn.rangeFromLength`",
  options: {
    dtype: option.text.or("int32"),
    sparse: option.flag.or(false),
    out_spatial_dim: option.dim.optional,
  },
  build(layer, { dtype, sparse, out_spatial_dim }) {
    const [lengths] = layer.sources(1);
    if (lengths.data.dtype !== "int32") layer.refuse("from", "It must hold whole numbers.");
    const source = behindViews(lengths);
    const known = source.is(length) ? source.facts : undefined;
    const natural = known?.dim ?? layer.newDim("spatial", null, "time", "input_len");
    const positions = withNewDim(layer, natural, out_spatial_dim, (dim) =>
      dim === known?.dim
        ? rangeOver(layer, dim, known.of)
        : rangeFromLengths(layer, lengths, dim, "from"),
    );
    if (sparse) return asLabels(layer, positions, positions.data.dims[0]);
    return applyCast(layer, positions, dtypeOption(layer, dtype));
  },
});

const seqLenMask = layerClass({
  name: "seq_len_mask",
  becomes: "`nn.maskPadding`",
  options: {
    ...inputOptions,
    mask_value: option.numberOrLayer,
    axis: option.axes.or("T"),
    seq_len_source: option.layer.optional,
    start: option.layer.optional,
    window_start: option.numberOrLayer.optional,
    window_size: option.numberOrLayer.optional,
  },
  build(layer, options) {
    const x = layer.input();
    const axis = layer.axis(x, options.axis);
    const value = Number(options.mask_value);
    if (Number.isNaN(value)) layer.refuse("mask_value", "It takes a number.");
    const bound = (key: "start" | "window_start" | "window_size"): Operand => {
      const found = integerOrLayer(layer, options[key] ?? null, key);
      return found instanceof Node ? conformed(layer, found, x.data) : found;
    };
    const conditions: Node[] = [];
    const require = (kernel: "less" | "greaterEqual", limit: Operand): void => {
      conditions.push(applyBinary(layer, kernel, rangeOver(layer, axis, x), limit));
    };
    if (options.seq_len_source) {
      const source = layer.read(options.seq_len_source, "seq_len_source");
      const time = source.data.has(axis) ? axis : layer.axis(source, "T", "seq_len_source");
      require("less", lengthOf(layer, source, time));
    }
    if (options.start) require("greaterEqual", bound("start"));
    if (options.window_start !== undefined) {
      const [first, size] = [bound("window_start"), bound("window_size")];
      const isFixed = typeof first === "number" && typeof size === "number";
      require("greaterEqual", first);
      require("less", isFixed ? first + size : applyBinary(layer, "add", first, size));
    }
    const hasBatch = x.data.batch || !axis.isDynamic;
    const data = hasBatch ? x.data : x.data.inserting(Dim.batch);
    const masked = options.seq_len_source ? x : layer.add(maskPadding, { x, axis, value }, data);
    if (conditions.length === 0) return masked;
    const keeps = conditions.reduce((left, right) => applyBinary(layer, "and", left, right));
    return viewed(layer, applySelect(layer, keeps, masked, value, data.dtype), data);
  },
});

export const rangeLayers = [rangeLayer, rangeInAxis, rangeFromLengthLayer, seqLenMask];
