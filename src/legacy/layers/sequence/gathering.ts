// Layers that look positions up, or send frames to positions.
import { Dim } from "../../graph/dim";
import { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import { Tagged } from "../../run/tagged";
import { expanded, renamed, viewed } from "../axes/views";
import { applyBinary, applySelect } from "../math/elementwise";
import { pairBy, pairDims } from "../math/matching";
import { clipped, scattered } from "./frames";
import { integerOrLayer, overDims, paddedSizeOf } from "./lengths";

export const oneHot = operation<{ x: Node; dim: Dim }>(
  "oneHot",
  { x: "always" },
  (run, { x, dim }) => run.positions(dim).binary("equal", run.get(x)).cast("float32"),
);

function checkPositions(run: Run, node: Node, indices: Tagged, dim: Dim): void {
  const size = run.size(dim);
  const outside = indices.tensor.dataSync().find((index) => index < 0 || index >= size);
  if (outside === undefined) return;
  const hint = "Give inputs for which the positions fit, with --input.";
  run.fail(node, `the position ${outside} is outside the ${size} of ${dim}`, hint);
}

export interface GatherFacts {
  readonly x: Node;
  readonly axis: Dim;
  readonly indices: Node | number;
  /** True if positions outside a sequence move to its ends. */
  readonly clip: boolean;
}

export const gather = operation<GatherFacts>(
  "gather",
  { x: "always", indices: "always" },
  (run, { x, axis, indices, clip }, node) => {
    const given = indices instanceof Node ? run.get(indices) : Tagged.scalar(indices, "int32");
    const positions = clip ? clipped(run, given, axis) : given;
    checkPositions(run, node, positions, axis);
    return run.get(x).gather(axis, positions);
  },
);

export interface ScatterFacts {
  readonly x: Node;
  readonly indices: Node;
  readonly axis: Dim;
  readonly outDim: Dim;
  /** A node that has `outDim`. */
  readonly base?: Node;
}

/** Padding takes part. */
export const scatter = operation<ScatterFacts>(
  "scatter",
  { x: "always", indices: "always", base: "always" },
  (run, facts, node) => {
    const indices = run.get(facts.indices);
    checkPositions(run, node, indices, facts.outDim);
    return scattered(run.get(facts.x), indices, [facts.axis], facts.outDim, run.size(facts.outDim));
  },
);

/** The dims of a lookup in RETURNN's order: shared ones first, and the new ones where `axis` was. */
export function gatheredDims(dims: readonly Dim[], axis: Dim, indexDims: readonly Dim[]): Dim[] {
  const shared = dims.filter((dim) => dim !== axis && indexDims.includes(dim));
  const own = dims.filter((dim) => dim !== axis && !shared.includes(dim));
  const added = indexDims.filter((dim) => !shared.includes(dim));
  const place = Math.max(0, dims.indexOf(axis) - shared.length);
  return [...shared, ...own.toSpliced(place, 0, ...added)];
}

/** Gives `indices` the dims of `x` that RETURNN takes to be the same. */
export function matchedIndices(layer: LayerBuilder, indices: Node, x: Node, axis: Dim): Node {
  const pairs = pairBy(indices.data.dims, x.data.dims, [
    (dim, other) => dim === other,
    (dim, other) => dim.base === other.base,
    (dim, other) =>
      dim.size !== null &&
      dim.size === other.size &&
      other !== axis &&
      [dim, other].every(({ kind }) => kind === "spatial"),
  ]);
  return renamed(layer, indices, pairs);
}

export function applyGather(
  layer: LayerBuilder,
  x: Node,
  axis: Dim,
  indices: Node | number,
  clip = false,
): Node {
  const dims = gatheredDims(x.data.dims, axis, indices instanceof Node ? indices.data.dims : []);
  const data = overDims(x.data.with({ time: undefined }), dims);
  return layer.add(gather, { x, axis, indices, clip }, data);
}

const gatherLayer = layerClass({
  name: "gather",
  becomes: "`nn.gather`",
  options: {
    ...inputOptions,
    position: option.any,
    axis: option.axes,
    clip_to_valid: option.flag.or(false),
  },
  build(layer, options) {
    const x = layer.input();
    const axis = layer.axis(x, options.axis);
    const position = integerOrLayer(layer, options.position, "position");
    if (position instanceof Node) {
      const indices = matchedIndices(layer, position, x, axis);
      return applyGather(layer, x, axis, indices, options.clip_to_valid);
    }
    const index = options.clip_to_valid ? Math.max(0, position) : position;
    if (index < 0 || (!options.clip_to_valid && index >= (axis.size ?? Infinity))) {
      layer.fail(`the axis ${axis} has no position ${index}`, "Count from 0.", "position");
    }
    return applyGather(layer, x, axis, index, options.clip_to_valid);
  },
});

const gatherNd = layerClass({
  name: "gather_nd",
  becomes: "`nn.gather`",
  options: { ...inputOptions, position: option.layer },
  build(layer, options) {
    const x = layer.input(0);
    const [batch, axis, ...rest] = x.data.dims;
    if (!batch?.isBatch || !axis) {
      layer.fail(`its input ${x.data} needs the batch axis and one more`, undefined, "from");
    }
    const position = integerOrLayer(layer, options.position, "position") as Node;
    const twins = rest.filter((dim) => position.data.has(dim));
    const indices = renamed(layer, position, new Map(twins.map((dim) => [dim, dim.copy()])));
    const dims = [batch, ...indices.data.without(batch).dims, ...rest];
    const data = x.data.with({ dims, time: undefined, feature: undefined });
    return layer.add(gather, { x, axis, indices, clip: false }, data);
  },
});

const scatterNd = layerClass({
  name: "scatter_nd",
  becomes: "`nn.scatter`",
  options: {
    ...inputOptions,
    position: option.layer,
    position_axis: option.axes,
    output_dim_via_time_from: option.layer.optional,
    out_spatial_dim: option.dim.optional,
    filter_invalid_indices: option.flag.or(false),
  },
  build(layer, options) {
    const input = layer.input();
    let indices = integerOrLayer(layer, options.position, "position") as Node;
    const axis = layer.axis(indices, options.position_axis, "position_axis");
    const key = "output_dim_via_time_from";
    const timed = options[key] === undefined ? undefined : layer.read(options[key], key);
    const outDim = options.out_spatial_dim
      ? layer.dim(options.out_spatial_dim)
      : timed
        ? layer.axis(timed, "T", key)
        : layer.fail("the size of its output is not given", 'Add "out_spatial_dim" to it.');
    const { resolver, frame } = layer.scope;
    const base = outDim.isDynamic ? (timed ?? resolver.holderOf(outDim, frame)) : undefined;

    let x = renamed(layer, input, pairDims(layer, input.data.dims, indices.data.dims));
    const dims = [...new Set([...indices.data.dims, ...x.data.dims])];
    const type = x.data.with({ dims, time: indices.data.time ?? axis, feature: undefined });
    x = expanded(layer, x, type);
    if (options.filter_invalid_indices) {
      const size = outDim.size ?? paddedSizeOf(layer, base ?? x, outDim);
      const fits = applyBinary(
        layer,
        "and",
        applyBinary(layer, "greaterEqual", indices, 0),
        applyBinary(layer, "less", indices, size),
      );
      x = viewed(layer, applySelect(layer, fits, x, 0), type);
      indices = applySelect(layer, fits, indices, 0);
    }
    return layer.add(scatter, { x, indices, axis, outDim, base }, type.replacing(axis, outDim));
  },
});

export const gatheringLayers = [gatherLayer, gatherNd, scatterNd];
