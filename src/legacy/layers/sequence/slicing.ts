// Layers that take a stretch of an axis.
import * as kernels from "../../../backend";
import { DimTag, type Value } from "../../../read/values";
import { Dim } from "../../graph/dim";
import { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";
import { viewed } from "../axes/views";
import { applyBinary, applyCast, cast } from "../math/elementwise";
import { clipped, lengthsAlong } from "./frames";
import { applyGather, gatheredDims, matchedIndices } from "./gathering";
import {
  integerOrLayer,
  offsetDim,
  overDims,
  setDerivedLengths,
  stridedDim,
  withNewDim,
} from "./lengths";
import { rangeFromLengths, rangeOver } from "./ranges";

/** As a slice in Python. */
export interface Stretch {
  readonly axis: Dim;
  readonly start?: number;
  readonly end?: number;
  readonly step?: number;
}

/** The first position, and how many there are. */
function span({ start, end, step = 1 }: Stretch, size: number): [first: number, count: number] {
  const [low, high] = step > 0 ? [0, size] : [-1, size - 1];
  const within = (at: number): number => Math.max(low, Math.min(high, at < 0 ? at + size : at));
  const first = start === undefined ? (step > 0 ? low : high) : within(start);
  const stop = end === undefined ? (step > 0 ? high : low) : within(end);
  return [first, Math.max(0, Math.ceil((stop - first) / step))];
}

export const slice = operation<Stretch & { x: Node; outDim: Dim }>(
  "slice",
  { x: "always" },
  (run, facts, node) => {
    const { axis, outDim, step = 1 } = facts;
    const x = run.get(facts.x);
    const [first, count] = span(facts, x.size(axis));
    if (count < (outDim.size ?? 0)) {
      run.fail(
        node,
        `${axis} has only ${count} of the ${outDim.size} frames`,
        "Give longer inputs.",
      );
    }
    const lengths = run.lengths(axis).map((length) => span(facts, length)[1]);
    setDerivedLengths(run, axis, outDim, lengths, count);
    const stop = first + count * step;
    return x.along(axis, (tensor, at) => kernels.slice(tensor, at, first, stop, step), outDim);
  },
);

export interface SliceNdFacts {
  readonly x: Node;
  readonly axis: Dim;
  readonly start: Node;
  /** The lengths of `outDim`, or where they come from: the dim itself, or what is left of `axis`. */
  readonly size: Node | "given" | "rest";
  readonly minSize: number;
  readonly outDim: Dim;
  /** A node that has `outDim`, where that is given and dynamic. */
  readonly base?: Node;
}

/** What lies outside a sequence is zero. */
export const sliceNd = operation<SliceNdFacts>(
  "sliceNd",
  { x: "always", start: "always", size: "always", base: "always" },
  (run, facts) => {
    const { axis, size, outDim } = facts;
    const start = run.get(facts.start);
    const available = lengthsAlong(run, axis);
    if (size !== "given") {
      const lengths = size === "rest" ? available.sub(start) : run.get(size);
      run.setLengthsFrom(outDim, lengths.binary("maximum", facts.minSize));
    }
    const positions = run.positions(outDim).add(start);
    const isInside = positions
      .binary("greaterEqual", 0)
      .binary("and", positions.binary("less", available));
    const frames = run.get(facts.x).gather(axis, clipped(run, positions, axis));
    return run.masked(Tagged.where(isInside, frames, 0), [outDim], 0);
  },
);

function slicedDim(layer: LayerBuilder, stretch: Stretch): Dim {
  const { axis, start = 0, end, step = 1 } = stretch;
  if (axis.isBatch) layer.refuse("axis", "The batch axis cannot be sliced.");
  if (axis.isDynamic && (start < 0 || (step < 0 && (start > 0 || end !== undefined)))) {
    const hint = "Use slice_nd, which counts within each sequence.";
    layer.fail(`it counts from the end of the dynamic axis ${axis}`, hint);
  }
  const endsEarly = end !== undefined && end >= 0;
  const [, size] = span(stretch, axis.size ?? Number(end));
  const followsAxis = start >= 0 && (step > 0 ? size > 0 : start === 0 && end === undefined);
  if (!endsEarly && (axis.isDynamic || followsAxis)) {
    return stridedDim(layer, offsetDim(axis, (end ?? 0) - start), Math.abs(step));
  }
  return size === axis.size ? axis : layer.newDim(axis.kind, size, "slice", "slice-end");
}

export function applySlice(layer: LayerBuilder, x: Node, stretch: Stretch, named?: DimTag): Node {
  const { axis, step = 1 } = stretch;
  return withNewDim(layer, slicedDim(layer, stretch), named, (outDim) =>
    outDim === axis && step > 0
      ? viewed(layer, x, x.data)
      : layer.add(slice, { x, ...stretch, outDim }, x.data.replacing(axis, outDim)),
  );
}

const sliceLayer = layerClass({
  name: "slice",
  becomes: "`nn.slice`",
  options: {
    ...inputOptions,
    axis: option.axes,
    slice_start: option.integer.optional,
    slice_end: option.integer.optional,
    slice_step: option.integer.optional,
  },
  build(layer, { slice_start: start, slice_end: end, slice_step: step, ...options }) {
    if (step === 0) layer.refuse("slice_step", "It cannot be 0.");
    const x = layer.input();
    const axis = layer.axis(x, options.axis);
    if (end !== undefined && end > (axis.size ?? Infinity)) {
      layer.scope.resolver.externData.learnSize(axis, end);
    }
    return applySlice(layer, x, { axis, start, end, step }, layer.options.out_dim);
  },
});

function startOf(layer: LayerBuilder, written: Value): Node | number {
  const start = typeof written === "string" ? layer.read(written, "start") : undefined;
  if (start?.data.dtype !== "float32") return integerOrLayer(layer, written, "start");
  layer.notice(
    'its "start" holds floats, which RETURNN no longer takes; they are cut to whole numbers',
    "Put a cast layer before it to say so in the net.",
  );
  return applyCast(layer, start, "int32");
}

const sliceNdLayer = layerClass({
  name: "slice_nd",
  becomes: "`nn.sliceNd`",
  options: {
    ...inputOptions,
    size: option.any.optional,
    start: option.numberOrLayer.or(0),
    min_size: option.integer.or(0),
    axis: option.axes.or("T"),
    out_spatial_dim: option.dim.optional,
  },
  build(layer, options) {
    const x = layer.input();
    const axis = layer.axis(x, options.axis);
    const first = startOf(layer, options.start);
    const size =
      options.size instanceof DimTag
        ? layer.dim(options.size)
        : options.size === undefined
          ? undefined
          : integerOrLayer(layer, options.size, "size");
    if (size instanceof Dim && options.min_size > (size.size ?? 0)) {
      layer.refuse("min_size", 'It cannot lengthen the dim that "size" names.');
    }
    const fixedSize = typeof size === "number" ? size : null;
    const natural =
      size instanceof Dim
        ? size
        : layer.newDim("spatial", fixedSize, "slice", `sliced-time:${layer.name}`);

    if (typeof first === "number" && first < 0) layer.refuse("start", "It cannot be negative.");
    if (typeof first === "number" && size === undefined) {
      return applySlice(layer, x, { axis, start: first }, options.out_spatial_dim);
    }
    return withNewDim(layer, natural, options.out_spatial_dim, (outDim) => {
      if (typeof first === "number") {
        const lengths = size instanceof Node ? size : undefined;
        return fromFixedStart(layer, x, { axis, start: first, outDim, lengths });
      }
      const start = matchedIndices(layer, first, x, axis);
      const isOwn = (dim: Dim): boolean =>
        dim.size === 1 || start.data.has(dim) || (dim !== axis && x.data.has(dim));
      if (size instanceof Node && !size.data.dims.every(isOwn)) {
        layer.refuse("size", 'It has an axis that "start" and the input lack.');
      }
      const { resolver, frame } = layer.scope;
      const isGiven = size instanceof Dim || typeof size === "number";
      const facts: SliceNdFacts = {
        ...{ x, axis, start, outDim },
        size: isGiven ? "given" : (size ?? "rest"),
        minSize: size === undefined && axis.isDynamic ? options.min_size : 0,
        base: isGiven && outDim.isDynamic ? resolver.holderOf(outDim, frame) : undefined,
      };
      const dims = gatheredDims(x.data.dims, axis, [...start.data.dims, outDim]);
      // The RETURNN that took floats also kept T on a slice of a fixed size.
      const time = first.is(cast) && first.layer === layer.path ? outDim : undefined;
      return layer.add(sliceNd, facts, overDims(x.data, dims).with({ time }));
    });
  },
});

/** With one start for all, RETURNN masks nothing: the slice may reach into the batch's padding. */
function fromFixedStart(
  layer: LayerBuilder,
  x: Node,
  { axis, start, outDim, lengths }: { axis: Dim; start: number; outDim: Dim; lengths?: Node },
): Node {
  const data = x.data.replacing(axis, outDim).with({ time: undefined });
  if (outDim === axis && start === 0) return viewed(layer, x, data);
  if (outDim.size !== null) {
    return layer.add(slice, { x, axis, start, end: start + outDim.size, outDim }, data);
  }
  const positions = lengths
    ? rangeFromLengths(layer, lengths, outDim, "size")
    : rangeOver(layer, outDim);
  const indices = start === 0 ? positions : applyBinary(layer, "add", positions, start);
  return viewed(layer, applyGather(layer, x, axis, indices), data);
}

export const slicingLayers = [sliceLayer, sliceNdLayer];
