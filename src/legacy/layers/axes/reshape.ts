// Layers that merge, split or drop axes.
import { DimTag, type Value } from "../../../read/values";
import type { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { operation } from "../../run/operation";
import { applyReduce } from "../math/reduce";
import { fitted } from "../sequence/frames";
import { indicesOver, isKnown, namedDim, setLengths } from "../sequence/lengths";
import { lengthOf } from "../sources/values";
import { expanded, renamed, squeezed, viewed } from "./views";

export interface SplitFacts {
  readonly x: Node;
  readonly axis: Dim;
  readonly parts: readonly Dim[];
  /** The part that takes what the others leave of a dynamic axis. This operation makes it. */
  readonly rest?: Dim;
  readonly padValue: number;
}

export const splitDims = operation<SplitFacts>("splitDims", { x: "always" }, (run, facts, node) => {
  const { x, axis, parts, rest } = facts;
  const product = (dims: readonly Dim[]): number =>
    dims.reduce((size, dim) => size * run.size(dim), 1);
  if (rest) {
    const chunk = product(parts.filter((part) => part !== rest));
    const lengths = run.lengths(axis).map((length) => Math.ceil(length / chunk));
    run.setLengths(rest, lengths, Math.ceil(run.size(axis) / chunk));
  }
  const sizes = parts.map((part) => run.size(part));
  const size = run.get(x).size(axis);
  if (product(parts) < size || (product(parts) > size && parts.some((part) => part.isBatch))) {
    run.fail(node, `${axis} has ${size} frames, which is not ${sizes.join(" times ")}`);
  }
  return fitted(run.get(x), axis, product(parts), facts.padValue).split(axis, parts, sizes);
});

export const mergeDims = operation<{ x: Node; dims: readonly Dim[]; outDim: Dim }>(
  "mergeDims",
  { x: "always" },
  (run, { x, dims, outDim }) => {
    const merged = run.get(x).merged(dims, outDim);
    if (!outDim.isDynamic) return merged;
    if (dims.some((dim) => run.variesByFrame(dim))) {
      const parts = dims.map((dim) => run.lengthsTensor(dim));
      run.setLengthsFrom(
        outDim,
        parts.reduce((left, right) => left.binary("mul", right)),
      );
      return merged;
    }
    const lengths = dims
      .map((dim) => run.lengths(dim))
      .reduce((left, right) => left.map((length, row) => length * right[row]));
    run.setLengths(outDim, lengths, merged.size(outDim));
    return merged;
  },
);

/** For an axis with a length for each row of a merged batch, the axis before the merge. */
const beforeMerge = new WeakMap<Dim, Dim>();

/** The dynamic axes that stay beside a merged batch need a length for each of its rows. */
function withLengthsPerRow(layer: LayerBuilder, merged: Node, x: Node, dims: readonly Dim[]): Node {
  const batch = merged.data.batch as Dim;
  return merged.data.dynamicDims.reduce((result, from) => {
    const repeated = expanded(layer, lengthOf(layer, x, from), indicesOver(dims));
    const lengths = layer.add(
      mergeDims,
      { x: repeated, dims, outDim: batch },
      indicesOver([batch]),
    );
    const outDim = from.derived(`over ${batch.id}`, () =>
      layer.newDim(from.kind, null, "time", from.name),
    );
    beforeMerge.set(outDim, from);
    return layer.add(
      setLengths,
      { x: result, from, lengths, outDim },
      result.data.replacing(from, outDim),
    );
  }, merged);
}

/** Splits `axis` into dims that all have their sizes already. */
export function applySplit(
  layer: LayerBuilder,
  x: Node,
  axis: Dim,
  parts: readonly Dim[],
  type?: Data,
): Node {
  const dims = x.data.dims.flatMap((dim) => (dim === axis ? parts : dim));
  const data = type ?? x.data.with({ dims });
  const unknown = parts.find((part) => !isKnown(layer, part));
  if (unknown) layer.fail(`nothing before it gives the lengths of ${unknown}`);
  if (parts.includes(axis)) return expanded(layer, x, data);
  const facts = { axis, parts, padValue: 0 };
  const split = layer.add(splitDims, { x, ...facts }, data);
  const outer = parts.filter((part) => !part.isBatch);
  return (axis.isBatch ? x.data.dynamicDims : []).reduce((result: Node, from) => {
    const original = beforeMerge.get(from);
    if (original) return renamed(layer, result, [[from, original]]);
    const perRow = layer.add(
      splitDims,
      { x: lengthOf(layer, x, from), ...facts },
      indicesOver(parts),
    );
    const lengths = applyReduce(layer, perRow, "max", outer);
    const outDim = layer.newDim(from.kind, null, "time", from.name);
    return layer.add(
      setLengths,
      { x: result, from, lengths, outDim },
      result.data.replacing(from, outDim),
    );
  }, split);
}

export function applyMerge(
  layer: LayerBuilder,
  x: Node,
  dims: readonly Dim[],
  named?: DimTag,
): Node {
  const { data } = x;
  if (dims.length <= 1) return viewed(layer, x, data);
  const hasBatch = dims.some((dim) => dim.isBatch);
  const factors = dims.filter((dim) => dim.size !== 1);
  const natural = Dim.product(factors.length ? factors : [dims[0]]);
  const merged = hasBatch ? natural : namedDim(layer, natural, named);
  const anchor =
    dims.find((dim) => dim === data.feature) ?? data.dims.find((dim) => dims.includes(dim));
  const rest = dims.filter((dim) => dim !== anchor);
  const role = (dim: Dim | undefined): Dim | undefined =>
    dim && dims.includes(dim) ? merged : dim;
  const losesTime = role(data.time) === role(data.feature) && data.time !== data.feature;
  const type = data.with({
    dims: data.dims
      .filter((dim) => !rest.includes(dim))
      .map((dim) => (dim === anchor ? merged : dim)),
    time:
      losesTime || role(data.time)?.isBatch
        ? null
        : (role(data.time) ?? (hasBatch ? null : undefined)),
    feature: role(data.feature)?.isBatch ? null : role(data.feature),
  });
  if (!dims.includes(merged)) {
    const result = layer.add(mergeDims, { x, dims, outDim: merged }, type);
    return hasBatch ? withLengthsPerRow(layer, result, x, dims) : result;
  }
  const units = dims.filter((dim) => dim !== merged);
  return viewed(layer, squeezed(layer, x, units), type);
}

const mergeDimsLayer = layerClass({
  name: "merge_dims",
  becomes: "`nn.mergeDims`",
  options: { ...inputOptions, axes: option.axes, keep_order: option.flag.optional },
  build(layer, { axes, keep_order }) {
    const x = layer.input();
    const named = layer.axes(x, axes, "axes");
    const keepsOrder = keep_order ?? layer.behaviorVersion >= 6;
    const dims = keepsOrder ? named : x.data.batchMajor.dims.filter((dim) => named.includes(dim));
    return applyMerge(layer, x, dims, layer.options.out_dim);
  },
});

/** A merged batch can only be split into the dims that it was made of, or into others of their sizes. */
function batchParts(layer: LayerBuilder, batch: Dim, written: readonly Value[]): Dim[] {
  const operands = batch.traits.derivation?.operands ?? [batch];
  const own = operands.find((dim) => dim.isBatch) as Dim;
  const sized = operands.filter((dim) => dim !== own);
  const parts = written.map((part, index) =>
    part instanceof DimTag
      ? layer.dim(part)
      : part === -1
        ? own
        : part === 1
          ? layer.newDim("spatial", 1, "unit", `split_dims${index}`)
          : sized.find((dim) => dim.size === part),
  );
  const count = (dims: readonly (Dim | undefined)[]): number =>
    dims.reduce((size, dim) => size * (dim?.size ?? 1), 1);
  const hasOneBatch = parts.filter((part) => part?.isBatch).length === 1;
  const losesTime = sized.some((dim) => dim.isDynamic) && !parts.some((part) => part?.isDynamic);
  if (parts.includes(undefined) || !hasOneBatch || losesTime || count(parts) !== count(sized)) {
    layer.refuse(
      "dims",
      `The batch ${batch} can only be split into the axes that were merged into it.`,
    );
  }
  return parts as Dim[];
}

function splitParts(layer: LayerBuilder, axis: Dim, written: readonly Value[]): Dim[] {
  const kind = axis.kind === "feature" ? "feature" : "spatial";
  const given = written.map((part, index) => {
    if (part instanceof DimTag) return layer.dim(part);
    if (!Number.isInteger(part) || part === 0)
      return layer.refuse("dims", "It takes sizes, -1 and dim tags.");
    const role = part === 1 ? "unit" : index === 0 ? "groups" : "part";
    return Number(part) < 0
      ? undefined
      : layer.newDim(kind, Number(part), role, `split_dims${index}`);
  });
  // Where all sizes are given, the last still follows from the others, so that sizes stand once.
  const lastIsRest =
    axis.size !== null && typeof written.at(-1) === "number" && !given.includes(undefined);
  const total = given.reduce((size, part) => size * (part?.size ?? 1), 1);
  const restIndex =
    lastIsRest && total === axis.size
      ? given.findLastIndex((part) => part?.size !== 1)
      : given.indexOf(undefined);
  const others = given.filter((part, index): part is Dim => !!part && index !== restIndex);
  if (restIndex < 0) return others;
  if (others.length < given.length - 1) layer.refuse("dims", "Only one size can be -1.");
  const divisors = others.filter((part) => part.size !== 1);
  const chunk = divisors.reduce((size, part) => size * layer.sizeOf(part), 1);
  const description = `split_dims${restIndex}_rem`;
  const rest =
    divisors.length === 0
      ? axis
      : axis.size !== null && axis.size % chunk === 0
        ? axis.dividedBy(...divisors)
        : layer.newDim(kind, axis.size && Math.ceil(axis.size / chunk), "chunks", description);
  return others.toSpliced(restIndex, 0, rest);
}

const splitDimsLayer = layerClass({
  name: "split_dims",
  becomes: "`nn.splitDims`",
  options: {
    ...inputOptions,
    axis: option.axes,
    dims: option.any.list,
    pad_to_multiples: option.flag.optional,
    pad_value: option.number.or(0),
  },
  build(layer, options) {
    const x = layer.input(typeof options.axis === "number" ? 0 : undefined);
    const { data } = x;
    const axis = layer.axis(x, options.axis);
    if (axis.isBatch) {
      // Before there was split_batch_beam, nets took a beam out of the batch in this way.
      const [rest, size, ...more] = options.dims;
      const mayBeBeam = axis === Dim.batch && rest === -1 && Number(size) > 1 && more.length === 0;
      const { library } = layer.scope.resolver;
      const hypotheses = mayBeBeam && library.withBeamAxis(layer, x, Number(size));
      if (hypotheses) return hypotheses;
      const split = applySplit(layer, x, axis, batchParts(layer, axis, options.dims));
      return viewed(layer, split, split.data.with({ time: data.time ? split.data.time : null }));
    }
    const parts = splitParts(layer, axis, options.dims).map((part) =>
      part !== axis && !part.isBatch && data.has(part) ? part.copy() : part,
    );
    const size = parts.reduce((product, part) => product * (part.size ?? 1), 1);
    if (
      axis.size !== null &&
      size !== axis.size &&
      !(options.pad_to_multiples && size > axis.size)
    ) {
      layer.scope.resolver.externData.learnSize(axis, size);
      layer.fail(
        `the axis ${axis} cannot be split into [${parts.join(", ")}]`,
        "The sizes must multiply to its size.",
        "dims",
      );
    }

    const dynamic = parts.filter((part) => part.isDynamic);
    const open = options.dims.indexOf(-1);
    const lastFeature = parts.findLast((part) => part.kind === "feature") ?? parts.at(-1);
    const type = data.with({
      dims: data.dims.flatMap((dim) => (dim === axis ? parts : dim)),
      time: data.time === axis ? (parts[open] ?? dynamic[0] ?? parts[0]) : (data.time ?? null),
      feature: data.feature === axis ? lastFeature : data.feature,
      isFeatureNamed: false,
    });
    if (parts.includes(axis)) return expanded(layer, x, type);
    if (dynamic.length > 1 || parts.some((part) => part.isBatch))
      return applySplit(layer, x, axis, parts, type);
    const [rest] = dynamic;
    return layer.add(splitDims, { x, axis, parts, rest, padValue: options.pad_value }, type);
  },
});

const squeezeLayer = layerClass({
  name: "squeeze",
  becomes: "`nn.squeeze`",
  options: {
    ...inputOptions,
    axis: option.axes.optional,
    enforce_batch_dim_axis: option.integer.optional,
    allow_no_op: option.noEffect("squeezing nothing is always allowed"),
  },
  build(layer, { axis, enforce_batch_dim_axis }) {
    const x = layer.input(enforce_batch_dim_axis);
    const dims =
      axis === "auto" ? x.data.dims.filter((dim) => dim.size === 1) : layer.axes(x, axis);
    const long = dims.find((dim) => dim.size !== 1 && !dim.isDynamic);
    if (long) layer.fail(`the axis ${long} does not have the size 1`, "Name another.", "axis");
    return viewed(layer, squeezed(layer, x, dims), x.data.without(...dims));
  },
});

export const reshapeLayers = [mergeDimsLayer, splitDimsLayer, squeezeLayer];
