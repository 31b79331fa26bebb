// Layers that pick frames by their values.
import * as kernels from "../../../backend";
import { tf } from "../../../backend";
import { Data } from "../../graph/data";
import type { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import { layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { behindViews } from "../../run/core-operations";
import { matrixRows } from "../../run/matrix-rows";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import { Tagged } from "../../run/tagged";
import { offerSubLayers } from "../axes/joining";
import { applyMerge } from "../axes/reshape";
import { expanded, renamed, viewed } from "../axes/views";
import { applyBinary, cast } from "../math/elementwise";
import { pairDims } from "../math/matching";
import { constant } from "../sources/values";
import { positionsAlong, positionsPerRow } from "./frames";
import {
  fixedNumber,
  indicesOver,
  integerOrLayer,
  namedDim,
  requirePerSequence,
  withNewDim,
} from "./lengths";

function largestOf(value: Tagged): number {
  return value.dtype === "float32" ? 3.4028234663852886e38 : 2 ** 31 - 1;
}

export interface TopFacts {
  readonly x: Node;
  readonly axis: Dim;
  readonly outDim: Dim;
  /** Gives the lengths of `outDim`, if that is dynamic. */
  readonly count?: Node;
}

function findTop(run: Run, { x, axis, outDim, count }: TopFacts, node: Node): [Tagged, Tagged] {
  const given = run.get(x);
  if (count) run.setLengthsFrom(outDim, run.get(count));
  const k = run.size(outDim);
  if (k > given.size(axis))
    run.fail(node, `${axis} has fewer than ${k} frames`, "Give longer inputs.");
  const value = run.masked(given, [axis], -largestOf(given));
  const rest = value.others(axis);
  const { values, indices } = kernels.topK(value.to([...rest, axis]), k);
  return [new Tagged(values, [...rest, outDim]), new Tagged(indices, [...rest, outDim])];
}

export const topK = operation<TopFacts>(
  "topK",
  { x: "always", count: "always" },
  (run, facts, node) => findTop(run, facts, node)[0],
);

export const topIndices = operation<{ of: Node<TopFacts> }>(
  "topIndices",
  { of: "always" },
  (run, { of }, node) => findTop(run, of.facts, node)[1],
);

export interface SearchSortedFacts {
  readonly sorted: Node;
  readonly values: Node;
  readonly axis: Dim;
  readonly side: "left" | "right";
}

export const searchSorted = operation<SearchSortedFacts>(
  "searchSorted",
  { sorted: "always", values: "always" },
  (run, facts) => {
    const { axis, side } = facts;
    const [given, values] = [run.get(facts.sorted), run.get(facts.values)];
    const shared = given.others(axis);
    const own = values.others(...shared);
    const sequences = run.masked(given, [axis], largestOf(given)).grouped(shared, [axis]);
    const rows = matrixRows(sequences);
    const places = matrixRows(values.grouped(shared, own)).flatMap((wanted, row) =>
      wanted.map((value) => {
        let [low, high] = [0, rows[row].length];
        while (low < high) {
          const middle = (low + high) >> 1;
          const isBefore = side === "left" ? rows[row][middle] < value : rows[row][middle] <= value;
          [low, high] = isBefore ? [middle + 1, high] : [low, middle];
        }
        return low;
      }),
    );
    const dims = [...shared, ...own];
    const shape = dims.map((dim) => values.size(dim));
    return new Tagged(tf.tensor(places, shape, "int32"), dims);
  },
);

function trueAt(flags: ArrayLike<number>): number[] {
  return Array.from(flags).flatMap((flag, index) => (flag ? [index] : []));
}

export interface SelectionFacts {
  readonly x: Node;
  readonly mask: Node;
  readonly dims: readonly Dim[];
  readonly outDim: Dim;
}

/** The frames of `dims` where the mask holds, in one row. Padding counts like any frame. */
export const booleanMask = operation<SelectionFacts>(
  "booleanMask",
  { x: "always", mask: "always" },
  (run, facts) => {
    const { x, mask, dims, outDim } = facts;
    const positions = trueAt(run.get(mask).to(dims).dataSync());
    run.setLengths(outDim, run.rows(Tagged.scalar(positions.length, "int32")));
    return run.get(x).merged(dims, outDim).gather(outDim, positionsAlong(outDim, positions));
  },
);

/** The frames of each sequence where the mask holds. */
export const keepFrames = operation<{ x: Node; mask: Node; axis: Dim; outDim: Dim }>(
  "keepFrames",
  { x: "always", mask: "always" },
  (run, { x, mask, axis, outDim }) => {
    const flags = run.masked(run.get(mask), [axis], 0).to([run.batch, axis]);
    const rows = matrixRows(flags).map(trueAt);
    const lengths = rows.map((row) => row.length);
    run.setLengths(outDim, lengths);
    return run.masked(run.get(x).gather(axis, positionsPerRow(run, outDim, rows)), [outDim], 0);
  },
);

const topKLayer = layerClass({
  name: "top_k",
  becomes: "`nn.topK`",
  options: {
    axis: option.axes,
    k: option.numberOrLayer,
    k_dim: option.dim.optional,
    sorted: option.noticed("the model always sorts"),
  },
  build(layer, options) {
    const [source] = layer.sources(1);
    if (options.sorted !== undefined && !options.sorted)
      layer.notice("TensorFlow gives these values in no defined order; the model sorts them");
    const axes = layer.axes(source, options.axis);
    const given = integerOrLayer(layer, options.k, "k");
    const isComputed = typeof given !== "number" && !behindViews(given).is(constant);
    if (isComputed) requirePerSequence(layer, given, "k");
    const k = isComputed ? null : fixedNumber(layer, options.k, "k");
    const sizes =
      axes.length > 1 ? axes.map((dim) => layer.sizeOf(dim)) : [axes[0]?.size ?? Infinity];
    const count = (from: number): number => sizes.slice(from).reduce((a, b) => a * b, 1);
    if (axes.length === 0 || (k !== null && (k < 1 || k > count(0)))) {
      layer.fail(
        `it cannot take ${k ?? "any"} of the values along [${axes.join(", ")}]`,
        undefined,
        "k",
      );
    }
    const own = layer.newDim("spatial", k, "top", "topk");
    const named = namedDim(layer, own, options.k_dim);
    const outDim = named.isDynamic && !isComputed ? own : named;
    const x = applyMerge(layer, source, axes);
    const rest = source.data.without(...axes);
    const [axis] = x.data.without(...rest.dims).dims;
    const dims = [...rest.dims, outDim];
    const of = layer.add(
      topK,
      { x, axis, outDim, count: isComputed ? given : undefined },
      // With no feature axis, a reader's dropout has one number for the whole tensor.
      new Data({ dims, dtype: x.data.dtype, feature: null }),
    );
    const indices = layer.add(topIndices, { of }, indicesOver(dims, axis));
    const along = (dim: Dim, index: number): [string, Node] => {
      const stride = count(index + 1);
      const outer = stride > 1 ? applyBinary(layer, "floorDiv", indices, stride) : indices;
      const inner = index > 0 ? applyBinary(layer, "mod", outer, sizes[index]) : outer;
      return [`indices${index}`, layer.add(cast, { x: inner }, indicesOver(dims, dim))];
    };
    offerSubLayers(
      layer,
      new Map(Array.isArray(options.axis) ? axes.map(along) : [["indices", indices]]),
    );
    return of;
  },
});

const searchSortedLayer = layerClass({
  name: "search_sorted",
  becomes: "`nn.searchSorted`",
  defaultSources: [],
  options: {
    sorted_sequence: option.layer,
    values: option.layer,
    axis: option.axes.or("T"),
    side: option.oneOf("left", "right").or("left"),
  },
  build(layer, { side, ...options }) {
    const given = layer.read(options.sorted_sequence, "sorted_sequence");
    const values = layer.read(options.values, "values");
    const axis = layer.axis(given, options.axis);
    const others = given.data.without(axis).dims;
    const pairs = pairDims(layer, others, values.data.dims);
    if (pairs.size < others.length) {
      layer.fail(
        `its values ${values.data} lack an axis of the sorted ${given.data}`,
        undefined,
        "values",
      );
    }
    const sorted = renamed(layer, given, pairs);
    const dims = [...new Set([...sorted.data.without(axis).dims, ...values.data.dims])];
    const data = values.data.with({ dims, dtype: "int32" });
    return layer.add(searchSorted, { sorted, values, axis, side }, data);
  },
});

const booleanMaskLayer = layerClass({
  name: "boolean_mask",
  becomes: "`nn.booleanMask`",
  options: { mask: option.layer, dims: option.any },
  build(layer, options) {
    const [source] = layer.sources(1);
    const mask = layer.read(options.mask, "mask");
    const dims = layer.axes(mask, options.dims, "dims");
    if (mask.data.dtype !== "bool" || dims.length !== mask.data.dims.length) {
      layer.fail(`its mask ${mask.data} must be of bools, over just its "dims"`, undefined, "mask");
    }
    const rest = source.data.without(...dims);
    const x = expanded(layer, source, source.data.with({ dims: [...dims, ...rest.dims] }));
    const natural = layer.newDim("spatial", null, "selected", "mask");
    return withNewDim(layer, natural, layer.options.out_dim, (outDim) => {
      const data = rest.with({ dims: [outDim, ...rest.dims], time: undefined, feature: undefined });
      return layer.add(booleanMask, { x, mask, dims, outDim }, data);
    });
  },
});

const removeLayer = layerClass({
  name: "remove",
  becomes: "`nn.keepFrames`",
  options: { symbol: option.integer, axis: option.axes.or("T") },
  build(layer, { symbol, ...options }) {
    const [source] = layer.sources(1);
    const x = viewed(layer, source, source.data.batchMajor);
    const { sparseDim, dims, batch } = x.data;
    if (!sparseDim || !batch || dims.length !== 2) {
      return layer.fail(`its input ${x.data} is no sequence of labels`, undefined, "from");
    }
    const axis = layer.axis(x, options.axis);
    const label = symbol < 0 ? symbol + layer.sizeOf(sparseDim) : symbol;
    const mask = applyBinary(layer, "notEqual", x, label);
    const natural = layer.newDim("spatial", null, "time", "removed_items");
    return withNewDim(layer, natural, layer.options.out_dim, (outDim) =>
      layer.add(keepFrames, { x, mask, axis, outDim }, x.data.replacing(axis, outDim)),
    );
  },
});

export const selectingLayers = [topKLayer, searchSortedLayer, booleanMaskLayer, removeLayer];
