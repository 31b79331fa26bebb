// Layers that give each frame its neighbours, or add such windows up again.
import * as kernels from "../../../backend";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";
import { loopOf } from "../loop/steps";
import { fitted, padded, scattered } from "./frames";
import {
  axisOrStep,
  namedDim,
  offsetDim,
  overDims,
  scaledDim,
  setDerivedLengths,
  stridedDim,
  withNewDim,
} from "./lengths";

export interface WindowFacts {
  readonly x: Node;
  readonly axis: Dim;
  readonly windowDim: Dim;
  /** How many frames lie before the current one. Absent for "valid" padding. */
  readonly left?: number;
  readonly stride: number;
  readonly outDim: Dim;
}

/** Windows at the end of a shorter sequence see the batch's padding. */
export const window = operation<WindowFacts>("window", { x: "always" }, (run, facts) => {
  const { axis, windowDim, left, stride, outDim } = facts;
  const margin = windowDim.fixedSize - 1;
  const x = run.get(facts.x);
  const frames = left === undefined ? x : padded(x, axis, left, margin - left);
  const count = (length: number): number =>
    Math.max(0, Math.ceil((length - (left === undefined ? margin : 0)) / stride));
  setDerivedLengths(run, axis, outDim, run.lengths(axis).map(count), count(x.size(axis)));
  return frames.gather(axis, run.positions(outDim).mul(stride).add(run.positions(windowDim)));
});

/** In a loop: this step's value, after those of the steps before. */
export const stepWindow = operation<{ x: Node; axis: Dim; windowDim: Dim }>(
  "stepWindow",
  { x: "always" },
  (run, { x, windowDim }, node) => {
    const { dims, dtype } = node.data;
    const before =
      loopOf(run, node).state(node)?.state ?? run.expand(Tagged.scalar(0, dtype), dims);
    const kept = before.slice(windowDim, 1, windowDim.fixedSize).to(dims);
    const frames = kernels.concat([kept, run.get(x).to(dims)], dims.indexOf(windowDim));
    const state = new Tagged(frames, dims);
    run.setState(node, { state });
    return state;
  },
);

export interface FoldFacts extends WindowFacts {
  readonly mode: "sum" | "mean";
  /** A node that has `outDim` already. Without it, this operation makes that dim. */
  readonly base?: Node;
}

export const fold = operation<FoldFacts>("fold", { base: "always", x: "always" }, (run, facts) => {
  const { axis, windowDim, left, stride, outDim } = facts;
  const margin = windowDim.fixedSize - 1;
  const count = (length: number): number => length * stride + (left === undefined ? margin : 0);
  if (!facts.base) run.setLengths(outDim, run.lengths(axis).map(count), count(run.size(axis)));
  const positions = run.positions(axis).mul(stride).add(run.positions(windowDim));
  const reach = run.size(axis) * stride + margin;
  const total = (value: Tagged): Tagged => {
    const sums = scattered(
      run.masked(value, [axis], 0),
      positions,
      [axis, windowDim],
      outDim,
      reach,
    );
    return fitted(sums.slice(outDim, left ?? 0, reach), outDim, run.size(outDim));
  };
  const sums = total(run.get(facts.x));
  if (facts.mode === "sum") return sums;
  const counts = total(run.expand(Tagged.scalar(1), [axis, windowDim]));
  return sums.binary("div", counts.binary("maximum", 1));
});

const geometryOptions = {
  window_left: option.integer.optional,
  window_right: option.integer.optional,
  padding: option.oneOf("same", "valid").or("same"),
  stride: option.size.or(1),
  out_spatial_dim: option.dim.optional,
};

function framesBefore(
  layer: LayerBuilder,
  size: number,
  options: { window_left: number | undefined; window_right: number | undefined },
): number {
  const left = options.window_left ?? size - 1 - (options.window_right ?? Math.floor(size / 2));
  const right = options.window_right ?? size - 1 - left;
  if (left >= 0 && right >= 0 && left + right + 1 === size) return left;
  const message = `${left} frames before, ${right} after and the frame itself are no window of ${size}`;
  return layer.fail(message, 'Correct "window_left" or "window_right".');
}

const windowLayer = layerClass({
  name: "window",
  becomes: "`nn.window`, or `nn.causalWindow` in a loop",
  options: {
    ...inputOptions,
    ...geometryOptions,
    window_size: option.size.optional,
    window_dim: option.dim.optional,
    axis: option.axes.or("T"),
    _use_opt_dim_order: option.flag.optional,
  },
  build(layer, options) {
    const x = layer.input(0);
    const size =
      options.window_size ??
      options.window_dim?.size ??
      layer.fail("the size of its window is not given", 'Add "window_size" to it.');
    const own = layer.newDim("spatial", size, "window");
    const named = namedDim(layer, own, options.window_dim);
    const windowDim = named.isDynamic ? own : x.data.has(named) ? named.copy() : named;
    const { stride } = options;
    const left = options.padding === "same" ? framesBefore(layer, size, options) : undefined;
    const axis = axisOrStep(layer, x, options.axis);
    if (axis === Dim.singleStep) {
      if (left !== size - 1 || stride !== 1) {
        const hint = 'Set "window_right" to 0, with no stride and "same" padding.';
        layer.fail("in a loop, a window can only hold the steps so far", hint);
      }
      const data = overDims(x.data, x.data.dims.toSpliced(1, 0, windowDim));
      return layer.add(stepWindow, { x, axis, windowDim }, data);
    }

    if (left === undefined && size > (axis.size ?? size)) {
      layer.fail(`its window of size ${size} does not fit the axis ${axis}`);
    }
    const natural = stridedDim(layer, offsetDim(axis, left === undefined ? 1 - size : 0), stride);
    return withNewDim(layer, natural, options.out_spatial_dim, (outDim) => {
      const leads = options._use_opt_dim_order ?? layer.behaviorVersion >= 18;
      const frames = (leads ? x.data.moving(axis, 0) : x.data).replacing(axis, outDim);
      const place = leads && stride === 1 ? 0 : frames.dims.indexOf(outDim) + 1;
      const data = overDims(frames, frames.dims.toSpliced(place, 0, windowDim));
      return layer.add(window, { x, axis, windowDim, left, stride, outDim }, data);
    });
  },
});

const foldLayer = layerClass({
  name: "fold",
  becomes: "`nn.fold`",
  options: {
    ...geometryOptions,
    mode: option.oneOf("sum", "mean"),
    in_spatial_dim: option.axes,
    window_dim: option.axes,
  },
  build(layer, options) {
    const [x] = layer.sources(1);
    const { mode, stride } = options;
    const axis = layer.axis(x, options.in_spatial_dim, "in_spatial_dim");
    const windowDim = layer.axis(x, options.window_dim, "window_dim");
    const size = layer.sizeOf(windowDim);
    const left = options.padding === "same" ? framesBefore(layer, size, options) : undefined;
    const outDim = options.out_spatial_dim
      ? layer.dim(options.out_spatial_dim)
      : offsetDim(scaledDim(axis, stride), left === undefined ? size - 1 : 0);
    const { resolver, frame } = layer.scope;
    const base = outDim.isDynamic ? resolver.holderOf(outDim, frame) : undefined;
    const rest = x.data.without(axis, windowDim);
    const data = overDims(rest, [outDim, ...rest.dims]).with({
      time: x.data.time === axis ? outDim : x.data.time,
    });
    return layer.add(fold, { x, axis, windowDim, left, stride, outDim, mode, base }, data);
  },
});

export const windowLayers = [windowLayer, foldLayer];
