// Layers that add frames at the ends of an axis, or move its frames along.

import { DimTag, type Value } from "../../../read/values";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { behindViews } from "../../run/core-operations";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";
import { viewed } from "../axes/views";
import { applyBinary, applySelect, type Operand } from "../math/elementwise";
import { conformed } from "../math/matching";
import { constant } from "../sources/values";
import { padded, positionsAlong } from "./frames";
import { applyGather } from "./gathering";
import {
  extentOf,
  integerOrLayer,
  numberOrLayer,
  offsetDim,
  paddedSizeOf,
  setDerivedLengths,
  setLengths,
  withNewDim,
} from "./lengths";
import { rangeFromLengths } from "./ranges";
import { applySlice } from "./slicing";

/** Each frame is the one before it, and the first is `initial`. */
export const shifted = operation<{ x: Node; axis: Dim; initial: Node }>(
  "shifted",
  { x: "always", initial: "always" },
  (run, { x, axis, initial }) => {
    const before = run.positions(axis).sub(1);
    const earlier = run
      .get(x)
      .renamed(axis, axis.copy())
      .gather(axis.copy(), before.binary("maximum", 0));
    return Tagged.where(before.binary("less", 0), run.get(initial), earlier);
  },
);

export interface PadFacts {
  readonly x: Node;
  readonly axis: Dim;
  readonly left: number;
  readonly right: number;
  readonly value: number;
  readonly mode: "constant" | "replicate" | "reflect" | "symmetric";
  /** False where the new frames go behind the batch's padding. */
  readonly masked: boolean;
  readonly outDim: Dim;
}

export const pad = operation<PadFacts>("pad", { x: "always" }, (run, facts, node) => {
  const { axis, left, right, value, mode, outDim } = facts;
  const x = run.get(facts.x);
  const size = x.size(axis);
  const lengths = run.lengths(axis).map((length) => length + left + right);
  setDerivedLengths(run, axis, outDim, lengths, size + left + right);
  if (mode === "constant") {
    const clean = facts.masked && right > 0 ? run.masked(x, [axis], value) : x;
    return padded(clean, axis, left, right, value).renamed(axis, outDim);
  }
  const skipped = mode === "reflect" ? 1 : 0;
  if (mode !== "replicate" && Math.max(left, right) > size - skipped) {
    run.fail(node, `${axis} is too short to be mirrored by ${Math.max(left, right)} frames`);
  }
  const inward = (distance: number): number => (mode === "replicate" ? 0 : distance + skipped);
  const positions = Array.from({ length: size + left + right }, (_, index) => {
    const at = index - left;
    return at < 0 ? inward(-at - 1) : at < size ? at : size - 1 - inward(at - size);
  });
  return x.gather(axis, positionsAlong(outDim, positions));
});

/** Moves frames to the right, or left. The batch's padding moves with them. */
export const shift = operation<{ x: Node; axis: Dim; amount: number; padValue: number }>(
  "shift",
  { x: "always" },
  (run, { x, axis, amount, padValue }) => {
    const [left, right] = [Math.max(0, amount), Math.max(0, -amount)];
    return padded(run.get(x), axis, left, right, padValue).slice(
      axis,
      right,
      right + run.size(axis),
    );
  },
);

type Padding = Pick<PadFacts, "axis" | "left" | "right" | "masked"> & {
  readonly value: Operand;
  readonly mode?: PadFacts["mode"];
};

function applyPad(
  layer: LayerBuilder,
  x: Node,
  { value, mode = "constant", ...padding }: Padding,
  named?: DimTag | Dim,
): Node {
  const { axis, left, right } = padding;
  if (axis.isBatch) layer.fail("the batch axis cannot be padded");
  const source = typeof value === "number" ? undefined : behindViews(value);
  const fill = source?.is(constant) ? Number(source.facts.value) : value;
  return withNewDim(layer, offsetDim(axis, left + right), named, (outDim) => {
    if (outDim === axis) return viewed(layer, x, x.data);
    const padWith = (of: Node, number: number): Node =>
      layer.add(
        pad,
        { x: of, ...padding, value: number, mode, outDim },
        of.data.replacing(axis, outDim),
      );
    if (typeof fill === "number") return padWith(x, fill);
    const frames = padWith(x, 0);
    if (mode !== "constant") return frames;
    const dims = x.data.dims.filter((dim) => dim === axis || dim.isBatch);
    const own = layer.add(constant, { value: true }, new Data({ dims, dtype: "bool" }));
    const filled = applySelect(layer, padWith(own, 0), frames, conformed(layer, fill, frames.data));
    return viewed(layer, filled, frames.data);
  });
}

/** For each of `count` axes, the frames before and after. */
function paddingAmounts(layer: LayerBuilder, written: Value, count: number): number[][] {
  const pairs = !Array.isArray(written)
    ? new Array<Value>(count).fill([written, written])
    : Array.isArray(written[0])
      ? written
      : new Array<Value>(count).fill(written);
  const refuse = (): never =>
    layer.refuse("padding", "It takes a size, a pair of sizes, or a pair for each axis.");
  const amount = (value: Value): number => {
    const size = value instanceof DimTag ? value.size : value;
    return Number.isInteger(size) && Number(size) >= 0 ? Number(size) : refuse();
  };
  if (pairs.length !== count) refuse();
  return pairs.map((pair) =>
    Array.isArray(pair) && pair.length === 2 ? pair.map(amount) : refuse(),
  );
}

const padLayer = layerClass({
  name: "pad",
  becomes: "`nn.pad`",
  options: {
    ...inputOptions,
    axes: option.axes,
    padding: option.any,
    out_dims: option.dim.list.or([]),
    handle_dynamic_dims: option.flag.optional,
    value: option.any.or(0),
    mode: option.oneOf("constant", "reflect", "symmetric", "replication").or("constant"),
  },
  build(layer, options) {
    const x = layer.input();
    const axes = layer.axes(x, options.axes, "axes");
    const amounts = paddingAmounts(layer, options.padding, axes.length);
    const value = numberOrLayer(layer, options.value, "value");
    const mode = options.mode === "replication" ? "replicate" : options.mode;
    const handlesLengths = options.handle_dynamic_dims ?? layer.behaviorVersion >= 21;
    return axes.reduce((result, axis, index) => {
      const [left, right] = amounts[index];
      const masked = handlesLengths && mode === "constant";
      if (handlesLengths && !masked && axis.isDynamic && right > 0) {
        layer.refuse("mode", "At the end of sequences, RETURNN can only pad with a constant.");
      }
      const padding = { axis, left, right, value, mode, masked } as const;
      return applyPad(layer, result, padding, options.out_dims[index]);
    }, x);
  },
});

/** Notes the name that RETURNN once gave to the axis that `padded` has and `x` lacks. */
function withFormerName(layer: LayerBuilder, x: Node, padded: Node, kind: string): Node {
  const made = padded.data.dims.find((dim) => !x.data.has(dim));
  if (made) made.formerNames = [...(made.formerNames ?? []), `time-with-${kind}:${layer.path}`];
  return padded;
}

const prefixInTime = layerClass({
  name: "prefix_in_time",
  becomes: "`nn.pad`",
  options: {
    ...inputOptions,
    axis: option.axes.or("T"),
    prefix: option.number.or(0),
    repeat: option.numberOrLayer.or(1),
    size_base: option.layer.optional,
  },
  build(layer, options) {
    const x = layer.input();
    const axis = layer.axis(x, options.axis);
    const left = integerOrLayer(layer, options.repeat, "repeat");
    const named = options.size_base
      ? layer.axis(layer.read(options.size_base, "size_base"), "T", "size_base")
      : layer.options.out_dim;
    if (typeof left === "number") {
      if (left < 0) layer.refuse("repeat", "It cannot be negative.");
      const padding = { axis, left, right: 0, value: options.prefix, masked: true };
      return withFormerName(layer, x, applyPad(layer, x, padding, named), "prefix");
    }
    return withNewDim(layer, layer.newDim("spatial", null, "time", "repeat"), named, (outDim) => {
      const lengths = applyBinary(layer, "add", extentOf(layer, x, axis), left);
      const positions = rangeFromLengths(layer, lengths, outDim, "repeat");
      const indices = applyBinary(layer, "sub", positions, left);
      const frames = applyGather(layer, x, axis, indices, true);
      const isOwn = applyBinary(layer, "greaterEqual", indices, 0);
      const type = x.data.replacing(axis, outDim).batchMajor.moving(outDim, 1);
      return viewed(layer, applySelect(layer, isOwn, frames, options.prefix), type);
    });
  },
});

const postfixInTime = layerClass({
  name: "postfix_in_time",
  becomes: "`nn.pad`",
  options: {
    ...inputOptions,
    axis: option.axes.or("T"),
    postfix: option.numberOrLayer.or(0),
    repeat: option.size.or(1),
  },
  build(layer, options) {
    const x = layer.input();
    const axis = layer.axis(x, options.axis);
    const value = numberOrLayer(layer, options.postfix, "postfix");
    const padding = { axis, left: 0, right: options.repeat, value, masked: true };
    return withFormerName(layer, x, applyPad(layer, x, padding, layer.options.out_dim), "postfix");
  },
});

const shiftAxis = layerClass({
  name: "shift_axis",
  becomes: "`nn.shift`",
  options: {
    ...inputOptions,
    axis: option.axes,
    amount: option.integer,
    pad: option.flag.or(true),
    pad_value: option.numberOrLayer.or(0),
    adjust_size_info: option.flag.or(true),
  },
  build(layer, { amount, pad: pads, adjust_size_info: adjusts, ...options }) {
    const x = layer.input();
    const axis = layer.axis(x, options.axis);
    const padValue = Number(options.pad_value);
    if (Number.isNaN(padValue)) layer.refuse("pad_value", "It takes a number.");
    if (!pads && !adjusts && axis.isDynamic) {
      layer.refuse("adjust_size_info", 'Without "pad", the lengths would exceed the frames.');
    }
    const shifted = pads
      ? layer.add(shift, { x, axis, amount, padValue }, x.data)
      : applySlice(layer, x, amount > 0 ? { axis, end: -amount } : { axis, start: -amount });
    if (!axis.isDynamic || !adjusts || (!pads && amount < 0)) return shifted;

    const from = shifted.data.dims[x.data.dims.indexOf(axis)];
    const own = extentOf(layer, x, axis);
    const moved = pads ? applyBinary(layer, "add", own, amount) : own;
    const lengths =
      amount < 0
        ? applyBinary(layer, "maximum", moved, 0)
        : applyBinary(layer, "minimum", moved, paddedSizeOf(layer, shifted, from));
    const outDim = layer.newDim(axis.kind, null, "time", "shift_axis");
    const facts = { x: shifted, from, lengths, outDim, padsAll: amount < 0 };
    return layer.add(setLengths, facts, shifted.data.replacing(from, outDim));
  },
});

export const paddingLayers = [padLayer, prefixInTime, postfixInTime, shiftAxis];
