import * as kernels from "../../../backend";
import { tf } from "../../../backend";
import { Dict } from "../../../read/values";
import { quote } from "../../../support/problems";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import { Layer } from "../../graph/frame";
import type { Node } from "../../graph/node";
import { LayerBuilder } from "../../resolve/builder";
import { layerClass } from "../../resolve/layer-class";
import { option, type OptionValues } from "../../resolve/options";
import type { Fail, Loop, Scope } from "../../resolve/scope";
import { behindViews } from "../../run/core-operations";
import { matrixRows } from "../../run/matrix-rows";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import { Tagged } from "../../run/tagged";
import { selfAttention } from "../attention/layers";
import { renamed, viewed } from "../axes/views";
import { cumConcat } from "../loop/accumulation";
import { builderIn, initialOutput, type NamedLayer } from "../loop/initial-output";
import type { LoopBody } from "../loop/loop-body";
import { requirePlainBatch } from "../loop/rec-unit";
import { previous, unstack } from "../loop/steps";
import { applyBinary, applyCast, applySelect } from "../math/elementwise";
import { choice } from "../search/choosing";
import { constant } from "../sources/values";
import { buildUnit } from "./unit";

export interface PackFacts {
  readonly x: Node;
  readonly mask: Node;
  readonly axis: Dim;
  readonly outDim: Dim;
}

function chosenFrames(run: Run, mask: Node, axis: Dim): number[][] {
  const rows = matrixRows(run.expand(run.get(mask), [Dim.batch, axis]).tensor);
  return rows.map((row, index) =>
    row.slice(0, run.lengths(axis)[index]).flatMap((isChosen, frame) => (isChosen ? frame : [])),
  );
}

/** The frames where the mask holds, moved together. */
export const pack = operation<PackFacts>(
  "pack",
  { x: "always", mask: "always" },
  (run, { x, mask, axis, outDim }) => {
    const frames = chosenFrames(run, mask, axis);
    run.setLengths(
      outDim,
      frames.map((row) => row.length),
    );
    const size = run.size(outDim);
    const padded = frames.flatMap((row) => Array.from({ length: size }, (_, at) => row[at] ?? 0));
    const indices = new Tagged(tf.tensor(padded, [frames.length, size], "int32"), [
      Dim.batch,
      outDim,
    ]);
    return run.masked(run.get(x).gather(axis, indices), [outDim], 0);
  },
);

export interface Packed {
  readonly x: Node;
  readonly packedAxis: Dim;
  /** What stands before the first chosen frame. */
  readonly initial: Node;
}

function latestFrame(run: Run, { x, packedAxis, initial }: Packed, count: Tagged): Tagged {
  const value = run.get(x);
  if (value.size(packedAxis) === 0) return run.get(initial);
  const last = run.perRow(run.lengths(packedAxis));
  const index = count.binary("minimum", last).sub(1).binary("maximum", 0);
  return Tagged.where(
    count.binary("greater", 0),
    value.gather(packedAxis, index),
    run.get(initial),
  );
}

/** For each frame of the mask, the latest packed frame up to it. */
export const unpack = operation<Packed & { mask: Node; axis: Dim }>(
  "unpack",
  { x: "always", initial: "always", mask: "always" },
  (run, facts) => {
    const chosen = run.masked(run.get(facts.mask).cast("int32"), [facts.axis], 0);
    return latestFrame(run, facts, chosen.along(facts.axis, kernels.cumsum));
  },
);

/** The same in one step of a loop. `count` is how many frames were chosen so far. */
export const unpackStep = operation<Packed & { count: Node }>(
  "unpackStep",
  { x: "always", initial: "always", count: "always" },
  (run, facts) => latestFrame(run, facts, run.get(facts.count)),
);

function readMask(layer: LayerBuilder, reference: string | undefined): Node {
  const mask = layer.read(reference ?? layer.fail('it needs the option "mask"'), "mask");
  requirePlainBatch(layer, mask);
  const axes = mask.data.without(Dim.batch).dims.length;
  if (mask.data.dtype === "bool" && axes === (layer.scope.loop && !mask.data.time ? 0 : 1)) {
    return mask;
  }
  const hint = 'It must give one truth value for each frame, as "compare" on labels does.';
  return layer.fail(`its mask is ${mask.data.dtype} ${mask.data}`, hint, "mask");
}

function named(layer: LayerBuilder, reference: string): NamedLayer {
  return { scope: layer.scope, reference, fail: (message, hint) => layer.fail(message, hint) };
}

function unpacked(layer: LayerBuilder, x: Node, mask: Node, source: NamedLayer): Node {
  const [packedAxis, axis] = [x.data.time as Dim, mask.data.time];
  const frame = x.data.without(packedAxis);
  const counts = new Data({ dims: mask.data.dims, dtype: "int32" });
  const { loop } = layer.scope;
  const initial = initialOutput(loop && !axis ? loop.outside : layer.scope.frame, source, frame);
  if (axis) {
    const data = x.data.replacing(packedAxis, axis).moving(axis, 0);
    return layer.add(unpack, { x, packedAxis, mask, axis, initial }, data);
  }
  const body = loop as LoopBody;
  const zero = (): Node => builderIn(body.outside, source).add(constant, { value: 0 }, counts);
  const before = body.carry(`${layer.path}_count`, counts, zero);
  const count = applyBinary(layer, "add", before, applyCast(layer, mask, "int32"));
  before.facts.of = count;
  return layer.add(unpackStep, { x, packedAxis, count, initial }, frame);
}

const maskedOptions = {
  unit: option.dict,
  mask: option.layer.optional,
  masked_from: option.layer.optional,
  in_spatial_dim: option.dim.optional,
  out_spatial_dim: option.dim.optional,
};

type MaskedOptions = OptionValues<typeof maskedOptions>;

/** How the unit sees the layers around it, and how they see its results. */
interface Masking {
  readonly into: (node: Node) => Node;
  readonly outOf: (node: Node, reference: string) => Node;
}

function mayHoldOtherLabels(node: Node, { frame }: Loop): boolean {
  const { sparseDim } = node.data;
  const source = behindViews(node);
  const isPlain = source.is(previous) || source.is(unstack) || source.is(choice);
  return !!sparseDim && node.frame === frame && !(isPlain && source.data.sparseDim === sparseDim);
}

/** In a loop the unit runs in every step, and its results count only where the mask holds. */
function stepMasking(layer: LayerBuilder, body: Loop, own: Node): Masking {
  const outer = body.maskOver(layer.path);
  const mask = outer ? applyBinary(layer, "and", outer, own) : own;
  body.masks.set(layer.path, mask);
  return {
    // A blank is no label of the unit's embedding, and the unit sees masked frames too.
    into: (node) => (mayHoldOtherLabels(node, body) ? applySelect(layer, mask, node, 0) : node),
    outOf(x, reference) {
      const { scope, name, dict, options } = layer;
      const path = scope.prefix + reference;
      const builder = new LayerBuilder(scope, name, dict, options, [], path);
      const widened = mask.data.has(Dim.batch) && !x.data.has(Dim.batch);
      const data = (widened ? x.data.inserting(Dim.batch) : x.data).batchMajor;
      const start = (): Node => initialOutput(body.outside, named(layer, reference), data);
      const before = body.carry(path, data, start);
      before.facts.of = applySelect(builder, mask, x, before);
      return viewed(builder, before.facts.of, data);
    },
  };
}

function sequenceMasking(layer: LayerBuilder, options: MaskedOptions, given?: Node): Masking {
  let known: Node | undefined;
  const mask = (): Node => (known ??= readMask(layer, options.mask));
  const { in_spatial_dim, out_spatial_dim } = options;
  const { steps } = layer.scope;
  const outDim =
    given?.data.time ??
    (out_spatial_dim
      ? layer.dim(out_spatial_dim)
      : layer.newDim("spatial", null, "masked", "masked:time"));
  return {
    into(node) {
      if (!node.data.time && !in_spatial_dim) return node;
      const axis =
        mask().data.time ??
        layer.fail(`its mask ${mask().data} has no time axis`, undefined, "mask");
      const own = in_spatial_dim ? layer.dim(in_spatial_dim) : axis;
      if (
        !node.data.has(own) &&
        node.data.time &&
        layer.sourceNames.length &&
        node === layer.sources()[0]
      ) {
        layer.scope.resolver.externData.learnSameTime(node.data.time, axis);
        return this.into(renamed(layer, node, [[node.data.time, own]]));
      }
      if (!node.data.has(own)) return node;
      const x = renamed(layer, node, [[own, axis]]);
      const batched = x.data.has(Dim.batch) ? x.data : x.data.inserting(Dim.batch);
      const packedAxis = given ? layer.newDim("spatial", null, "masked", "masked:time") : outDim;
      const data = batched
        .replacing(axis, packedAxis)
        .moving(packedAxis, 0)
        .with({ time: packedAxis });
      const packed = layer.add(pack, { x, mask: mask(), axis, outDim: packedAxis }, data);
      return renamed(layer, packed, [[packedAxis, outDim]]);
    },
    // Within a rec layer it keeps the frames of the loop.
    outOf: (x, reference) =>
      steps && !layer.scope.loop && !given && x.data.time === outDim
        ? unpacked(layer, x, mask(), named(layer, reference))
        : x,
  };
}

function refuseHistories(layer: LayerBuilder, within: readonly Node[]): void {
  const growing = within.find(
    (node) => node.is(cumConcat) || (node.is(selfAttention) && node.facts.axis === Dim.singleStep),
  );
  if (growing)
    layer.fail(
      `${quote(growing.layer)} attends to earlier steps, which a masked computation in a loop does not support`,
    );
}

function dropLoss(layer: LayerBuilder, inner: Layer): void {
  const what = `the loss of ${quote(inner.path)} within a masked computation`;
  const hint = "To train on it, put it on a layer that reads the masked computation.";
  if (!layer.scope.loop) layer.fail(`${what} beside "masked_from" is not supported`, hint);
  layer.scope.resolver.pendingLosses.delete(inner);
  layer.notice(`RETURNN ignores ${what} in a loop, and so does the model`, hint);
}

const maskedComputation = layerClass({
  name: "masked_computation",
  becomes: "`nn.MaskedComputation`",
  defaultSources: [],
  readsSourcesLazily: true,
  options: maskedOptions,
  build(layer, options) {
    const { scope, path } = layer;
    const given = options.masked_from ? layer.read(options.masked_from, "masked_from") : undefined;
    const mask = scope.loop && !given ? readMask(layer, options.mask) : undefined;
    const body = mask?.data.time ? undefined : scope.loop;
    if (body && !mask)
      layer.refuse("masked_from", "It must stand directly in the rec layer's unit.");
    const masking = body
      ? stepMasking(layer, body, mask as Node)
      : sequenceMasking(layer, options, given);

    const seen = new Map<string, Layer>();
    const delegate = (reference: string, fail: Fail): Layer => {
      const isInput = reference === "data" && (given || layer.sourceNames.length > 0);
      if (isInput && given) return layer.layer(options.masked_from as string);
      if (isInput) layer.sources(1);
      const outer = scope.find(isInput ? layer.sourceNames[0] : reference, fail);
      layer.references.set(reference, outer);
      const known = seen.get(reference) ?? standIn(outer, masking.into(outer.node));
      seen.set(reference, known);
      return known;
    };
    if (options.unit.get("loss"))
      layer.fail("a loss on its unit is not supported", "Put it on the layer.");
    const [firstNode, firstLayer] = [scope.frame.nodes.length, scope.frame.layers.length];
    const unit = buildUnit(layer, options.unit, { delegate });
    const isWithin = (other: string): boolean => `${other}/`.startsWith(`${path}/`);
    if (body)
      refuseHistories(
        layer,
        scope.frame.nodes.slice(firstNode).filter((node) => isWithin(node.layer)),
      );

    const results = new Map<Layer, Layer>();
    const resultOf = (inner: Layer): Layer => {
      const reference = inner.path.slice(scope.prefix.length);
      const result = results.get(inner) ?? standIn(inner, masking.outOf(inner.node, reference));
      results.set(inner, result);
      return result;
    };
    for (const inner of scope.frame.layers.slice(firstLayer).filter((one) => isWithin(one.path))) {
      const losesLoss = inner.dict?.get("loss") && scope.steps;
      if (losesLoss) dropLoss(layer, inner);
      if (losesLoss || inner.dict?.get("is_output_layer")) inner.node = resultOf(inner).node;
    }
    layer.subLayer = (name) => {
      const inner = unit.subLayer(name);
      return inner && resultOf(inner);
    };
    const output = masking.outOf(unit.layer.node, layer.name);
    return viewed(layer, output, output.data);
  },
});

/** The layer with another value. */
function standIn(layer: Layer, node: Node): Layer {
  if (node === layer.node) return layer;
  const other = new Layer(layer.path, layer.className, node);
  other.references.set(layer.path, layer);
  return other;
}

const unmask = layerClass({
  name: "unmask",
  becomes: "`nn.unmask`; in a loop, nothing",
  options: { mask: option.layer },
  build(layer, options) {
    const [x] = layer.sources(1);
    const mask = readMask(layer, options.mask);
    const axis = mask.data.time;
    if (!x.data.time && axis) layer.fail(`its input ${x.data} has no time axis`, undefined, "from");
    if (!x.data.time || (axis && x.data.has(axis))) return viewed(layer, x, x.data.moving(axis, 0));
    return unpacked(layer, x, mask, sourceOf(layer));
  },
});

/** The layer whose `initial_output` stands before the first chosen frame. */
function sourceOf(layer: LayerBuilder): NamedLayer {
  let [scope, reference]: [Scope, string] = [layer.scope, layer.sourceNames[0]];
  while (
    reference.startsWith("base:") &&
    scope.parent &&
    !(scope.dict.get(reference) instanceof Dict)
  ) {
    [scope, reference] = [scope.parent, reference.slice("base:".length)];
  }
  return { ...named(layer, reference), scope };
}

export const maskedLayers = [maskedComputation, unmask];
