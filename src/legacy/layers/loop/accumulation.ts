// Layers that go between a loop's steps and its whole sequences.
import * as kernels from "../../../backend";
import { quote } from "../../../support/problems";
import { Dim } from "../../graph/dim";
import type { Layer } from "../../graph/frame";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { behindViews } from "../../run/core-operations";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";
import { viewed } from "../axes/views";
import { lastFrame } from "../sequence/last-frame";
import { loopsOf } from "./built-loops";
import { initialOutput, isOutside } from "./initial-output";
import { loopOf } from "./steps";

/** The values of all steps so far, along `outDim`. */
export const cumConcat = operation<{ x: Node; axis: Dim; outDim: Dim }>(
  "cumConcat",
  { x: "always" },
  (run, { x, outDim }, node) => {
    const loop = loopOf(run, node);
    const earlier = loop.state(node)?.history;
    const newest = Tagged.stack([run.get(x)], outDim);
    const history = earlier
      ? newest.map((last) => kernels.concat([earlier.to(newest.dims), last], 0))
      : newest;
    run.setState(node, { history });
    run.setLengths(
      outDim,
      loop.endedRows.map(() => loop.step + 1),
    );
    loop.histories.set(node, outDim);
    return history;
  },
);

const cumConcatLayer = layerClass({
  name: "cum_concat",
  becomes: "`nn.cumConcat`",
  options: { ...inputOptions, out_spatial_dim: option.dim, axis: option.dim.optional },
  build(layer, { out_spatial_dim, axis }) {
    if (!layer.scope.loop) layer.fail("it is outside any loop", "Put it in a rec layer's unit.");
    if (axis && layer.dim(axis) !== Dim.singleStep)
      layer.refuse("axis", "It joins a loop's steps.");
    const x = layer.input();
    const outDim = layer.dim(out_spatial_dim);
    if (!outDim.isDynamic) layer.refuse("out_spatial_dim", "It grows, so it has no fixed size.");
    const { batchMajor } = x.data;
    return layer.add(
      cumConcat,
      { x, axis: Dim.singleStep, outDim },
      batchMajor.inserting(outDim, Number(batchMajor.has(Dim.batch))),
    );
  },
});

const recUnstack = layerClass({
  name: "rec_unstack",
  becomes: "`loop.unstack`",
  options: { axis: option.axes.optional, declare_rec_time: option.flag.or(false) },
  build(layer, options) {
    const [x] = layer.sources(1);
    const { loop, steps } = layer.scope;
    if (!steps) return layer.fail("it is outside any loop", "Put it in a rec layer's unit.");
    const axis = options.axis === undefined ? steps.axis : layer.axis(x, options.axis);
    if (!x.data.has(axis) && x.data.time)
      layer.scope.resolver.externData.learnSameTime(axis, x.data.time);
    if (!x.data.has(axis))
      layer.fail(`its input ${x.data} lacks the loop's axis ${axis}`, undefined, "from");
    if (!loop) return viewed(layer, x, x.data.with({ time: axis }));
    const sequence = isOutside(x, loop.outside) ? x : behindViews(x);
    if (!isOutside(sequence, loop.outside)) {
      layer.fail(
        "its input is computed within the loop",
        "Move that layer before the loop.",
        "from",
      );
    }
    const { node } = loop.frameOf(sequence, layer.name, layer.layer(layer.sourceNames[0]), axis);
    return viewed(layer, node, x.data.without(axis));
  },
});

/** The rec layer that a layer is, or merely copies. */
function recBehind(layer: Layer): Layer {
  const isCopy = layer.className === "copy" && layer.references.size === 1;
  const source = isCopy ? layer.dependencies[0] : layer.references.get("output");
  return source && (isCopy || layer.className === "subnetwork") ? recBehind(source) : layer;
}

function stacked(layer: LayerBuilder, rec: Layer, name: string, key: string): Layer {
  const found = rec.className === "rec" ? rec.subLayer?.(name) : undefined;
  const hint = 'A layer within a loop is kept if it has "is_output_layer" or "need_last".';
  return found ?? layer.fail(`${quote(rec.path)} has no layer ${quote(name)} in a loop`, hint, key);
}

const recLastOutput = layerClass({
  name: "rec_last_output",
  becomes: "`nn.lastFrame`",
  defaultSources: [],
  options: { rec_layer: option.layer, sub_layer_name: option.text },
  build(layer, { rec_layer, sub_layer_name: reference }) {
    const rec = recBehind(layer.layer(rec_layer, "rec_layer"));
    const x = stacked(layer, rec, reference, "sub_layer_name").node;
    const loop = loopsOf(layer).get(rec.path);
    if (!loop)
      return layer.refuse("rec_layer", "It must run step by step, along an axis of its own.");
    const { axis, includeEos, ending } = loop.facts;
    if (includeEos && !ending) {
      layer.fail(
        "with include_eos and given lengths, RETURNN's last frame depends on how it optimises the loop",
        `Remove "include_eos" from ${quote(rec.path)}.`,
      );
    }
    const frame = x.data.without(axis);
    const data =
      ending?.end?.data.has(Dim.batch) && !frame.has(Dim.batch)
        ? frame.inserting(Dim.batch)
        : frame;
    const fail = (message: string, hint?: string): never => layer.fail(message, hint);
    const initial = initialOutput(
      layer.scope.frame,
      { scope: loop.body.scope, reference, fail },
      data,
    );
    return layer.add(lastFrame, { x, axis, initial }, data);
  },
});

const getRecAccumulated = layerClass({
  name: "get_rec_accumulated",
  becomes: "what the loop stacks",
  options: { sub_layer: option.text },
  build(layer, { sub_layer }) {
    layer.sources(1);
    const { node } = stacked(layer, layer.layer(layer.sourceNames[0]), sub_layer, "sub_layer");
    return viewed(layer, node, node.data);
  },
});

const stepIndexLayer = layerClass({
  name: ":i",
  becomes: "`loop.step`",
  defaultSources: [],
  options: {},
  build(layer) {
    const { node } =
      layer.scope.steps?.stepIndex() ??
      layer.fail("it is outside any loop", "Put it in a rec layer's unit.");
    return viewed(layer, node, node.data);
  },
});

export const accumulationLayers = [
  cumConcatLayer,
  recUnstack,
  recLastOutput,
  getRecAccumulated,
  stepIndexLayer,
];
