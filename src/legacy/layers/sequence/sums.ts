// Layers that sum or weight along axes.
import * as kernels from "../../../backend";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { variableValue } from "../../run/core-operations";
import { operation } from "../../run/operation";
import { squeezed, viewed } from "../axes/views";
import { loopOf } from "../loop/steps";
import { applyBinary, type Operand } from "../math/elementwise";
import { conformed } from "../math/matching";
import { dot } from "../math/reduce";
import { axisOrStep, offsetDim } from "./lengths";
import { window } from "./windows";

/** Padding takes part. */
export const runningTotal = operation<{ x: Node; axis: Dim; reverse: boolean }>(
  "runningTotal",
  { x: "always" },
  (run, { x, axis, reverse }) =>
    run.get(x).along(axis, (tensor, at) => {
      const turned = (part: kernels.tf.Tensor): kernels.tf.Tensor =>
        reverse ? kernels.slice(part, at, part.shape[at] - 1, -1, -1) : part;
      return turned(kernels.cumsum(turned(tensor), at));
    }),
);

/** A reverse sum starts in the batch's padding. */
export const cumsum = operation<{ x: Node; axis: Dim; reverse: boolean }>(
  "cumsum",
  { x: "always" },
  (run, { x, axis, reverse }) =>
    run.get(x).along(axis, (tensor, at) => {
      if (!reverse) return kernels.cumsum(tensor, at);
      const last = tensor.shape[at] - 1;
      return kernels.slice(
        kernels.cumsum(kernels.slice(tensor, at, last, -1, -1), at),
        at,
        last,
        -1,
        -1,
      );
    }),
);

/** In a loop: the sum over the steps so far. */
export const stepSum = operation<{ x: Node; axis: Dim }>(
  "stepSum",
  { x: "always" },
  (run, { x }, node) => {
    const before = loopOf(run, node).state(node)?.state;
    const state = before ? before.add(run.get(x)) : run.get(x);
    run.setState(node, { state });
    return state;
  },
);

function firstSummand(layer: LayerBuilder, data: Data): Operand {
  const value = layer.options.initial_output ?? 0;
  if (typeof value === "number") return value;
  if (value === "zeros" || value === "ones") return Number(value === "ones");
  if (typeof value !== "string" || /^(var$|keep_over_epoch|apply\(0\))/.test(value)) {
    return layer.refuse("initial_output", 'It takes a number, "zeros", "ones" or a layer.');
  }
  return conformed(layer, layer.read(value, "initial_output"), data);
}

const cumsumLayer = layerClass({
  name: "cumsum",
  becomes: "`nn.cumsum`, or `nn.runningSum` in a loop",
  options: {
    ...inputOptions,
    axis: option.axes.or("T"),
    additional_left_summand_per_element: option.number.or(0),
    reverse: option.flag.or(false),
  },
  build(layer, { reverse, ...options }) {
    const input = layer.input();
    const plus = (x: Node, summand: Operand): Node =>
      summand === 0 ? x : viewed(layer, applyBinary(layer, "add", x, summand), x.data);
    const x = plus(input, options.additional_left_summand_per_element);
    const axis = axisOrStep(layer, x, options.axis);
    const isStep = axis === Dim.singleStep;
    if (isStep && reverse) layer.refuse("reverse", "A loop has only seen the steps so far.");
    const sums = isStep
      ? layer.add(stepSum, { x, axis }, x.data)
      : layer.add(cumsum, { x, axis, reverse }, x.data);
    return plus(sums, firstSummand(layer, x.data));
  },
});

function weightsOver(layer: LayerBuilder, dims: readonly Dim[], init: number): Node {
  const variable = layer.variable("W", dims, { init });
  return layer.add(variableValue, { variable }, new Data({ dims }));
}

function axesInOrder(layer: LayerBuilder, x: Node): Dim[] {
  const named = layer.axes(x, layer.dict.get("axes"), "axes");
  return x.data.dims.filter((dim) => named.includes(dim));
}

const weightedSum = layerClass({
  name: "weighted_sum",
  becomes: "`nn.dot` with a parameter, after `nn.window` if it slides",
  options: {
    ...inputOptions,
    axes: option.axes,
    padding: option.oneOf("same", "valid").or("valid"),
    size: option.size.list.optional,
    keep_dims: option.flag.optional,
  },
  build(layer, { padding, size, keep_dims }) {
    const input = layer.input();
    let [x, data] = [input, input.data];
    const axes = axesInOrder(layer, x);
    const sizes = size ?? axes.map((axis) => layer.sizeOf(axis));
    if (sizes.length !== axes.length) layer.refuse("size", "It takes one size for each axis.");
    const keeps = keep_dims ?? size !== undefined;
    const slides = keeps || size !== undefined || padding === "same";
    const reduced = axes.map((axis, index) => {
      if (!slides) return axis;
      const windowDim = layer.newDim("spatial", sizes[index], "window", `weighted-sum:${index}`);
      const left = padding === "same" ? (sizes[index] - 1) >> 1 : undefined;
      if (left === undefined && sizes[index] > (axis.size ?? Infinity)) {
        layer.fail(`its window of size ${sizes[index]} does not fit the axis ${axis}`);
      }
      const outDim = offsetDim(axis, left === undefined ? 1 - sizes[index] : 0);
      const facts = { x, axis, windowDim, left, stride: 1, outDim };
      x = layer.add(window, facts, x.data.replacing(axis, outDim).inserting(windowDim));
      data = data.replacing(axis, outDim);
      return windowDim;
    });
    const right = weightsOver(layer, reduced, 1 / sizes.reduce((count, own) => count * own, 1));
    const sums = layer.add(
      dot,
      { left: x, right, reduced, masked: false },
      data.without(...reduced),
    );
    if (keeps || !slides) return sums;
    const slid = data.dims.filter((_, index) => axes.includes(input.data.dims[index]));
    if (slid.some((dim) => dim.size !== 1))
      layer.refuse("keep_dims", "Its window leaves more than one sum.");
    return squeezed(layer, sums, slid);
  },
});

const elemwiseProd = layerClass({
  name: "elemwise_prod",
  becomes: "`x.mul` with a parameter",
  options: {
    ...inputOptions,
    axes: option.axes,
    size: option.noEffect("it follows from the axes"),
  },
  build(layer) {
    const x = layer.input();
    const weights = weightsOver(layer, axesInOrder(layer, x), 1);
    return viewed(layer, applyBinary(layer, "mul", x, weights), x.data);
  },
});

export const sumLayers = [cumsumLayer, weightedSum, elemwiseProd];
