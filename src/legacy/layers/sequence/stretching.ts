// Layers that make an axis longer by repeating or interpolating its frames.
import { tf } from "../../../backend";
import { DimTag } from "../../../read/values";
import { Dim } from "../../graph/dim";
import { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { matrixRows } from "../../run/matrix-rows";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";
import { entriesOf } from "../axes/ordering";
import { mergeDims } from "../axes/reshape";
import { expanded, viewed } from "../axes/views";
import { applyBinary, applySelect } from "../math/elementwise";
import { conformed } from "../math/matching";
import { positionsAlong, positionsPerRow } from "./frames";
import { fixedNumber, integerOrLayer, scaledDim, withNewDim } from "./lengths";
import { rangeOver } from "./ranges";

export interface RepeatFacts {
  readonly x: Node;
  readonly axis: Dim;
  readonly repetitions: Node | number;
  readonly outDim: Dim;
}

export const repeat = operation<RepeatFacts>(
  "repeat",
  { x: "always", repetitions: "always" },
  (run, facts, node) => {
    const { axis, repetitions, outDim } = facts;
    const given =
      repetitions instanceof Node ? run.get(repetitions) : Tagged.scalar(repetitions, "int32");
    const counts = run.masked(run.expand(given, [run.batch, axis]), [axis], 0);
    const rows = matrixRows(counts.to([run.batch, axis])).map((row) => {
      if (row.some((count) => count < 0))
        run.fail(node, "it is to repeat a frame less than 0 times");
      return row.flatMap((count, frame) => new Array<number>(count).fill(frame));
    });
    const lengths = rows.map((row) => row.length);
    run.setLengths(
      outDim,
      lengths,
      repetitions instanceof Node ? undefined : run.size(axis) * repetitions,
    );
    const positions = node.data.batch
      ? positionsPerRow(run, outDim, rows)
      : positionsAlong(outDim, rows[0]);
    return run.masked(run.get(facts.x).gather(axis, positions), [outDim], 0);
  },
);

export interface ResizeFacts {
  readonly x: Node;
  readonly axis: Dim;
  readonly factor: number;
  readonly kind: "nearest" | "linear" | "cubic";
  readonly outDim: Dim;
}

/** For a position between two frames, the weight of each neighbour by its offset. */
function neighbourWeights(kind: ResizeFacts["kind"], fraction: number): Map<number, number> {
  if (kind === "nearest") return new Map([[0, 1]]);
  if (kind === "linear") return new Map([0, 1].map((at) => [at, 1 - Math.abs(at - fraction)]));
  // Keys's kernel with a = -0.75, which TensorFlow tabulates in 1024 steps.
  const stepped = Math.round(fraction * 1024) / 1024;
  const kernel = (d: number): number =>
    d <= 1 ? 1.25 * d ** 3 - 2.25 * d ** 2 + 1 : -0.75 * (d - 1) * (d - 2) ** 2;
  return new Map([-1, 0, 1, 2].map((at) => [at, kernel(Math.abs(at - stepped))]));
}

function resizedLength(length: number, factor: number): number {
  return Math.ceil(Math.fround(length * Math.fround(factor)));
}

/** Stretches the padded axis as a whole, with positions in float32 as in TensorFlow. */
export const resize = operation<ResizeFacts>(
  "resize",
  { x: "always" },
  (run, { axis, factor, kind, ...facts }) => {
    const { outDim } = facts;
    const x = run.get(facts.x);
    const [size, outSize] = [x.size(axis), resizedLength(x.size(axis), factor)];
    const lengths = run.lengths(axis).map((length) => resizedLength(length, factor));
    run.setLengths(outDim, lengths, outSize);
    const scale = Math.fround(size / outSize);
    const positions = Array.from({ length: outSize }, (_, index) => Math.fround(index * scale));
    const weights = positions.map((at) => neighbourWeights(kind, at - Math.floor(at)));
    const terms = [...neighbourWeights(kind, 0).keys()].map((offset) => {
      const indices = positions.map((at) =>
        Math.max(0, Math.min(size - 1, Math.floor(at) + offset)),
      );
      const frames = x.gather(axis, positionsAlong(outDim, indices));
      const shares = weights.map((own) => own.get(offset) ?? 0);
      return kind === "nearest" ? frames : frames.mul(new Tagged(tf.tensor1d(shares), [outDim]));
    });
    return terms.reduce((sum, term) => sum.add(term));
  },
);

function checkNotBatch(layer: LayerBuilder, axis: Dim): Dim {
  return axis.isBatch ? layer.fail("the batch axis cannot be made longer") : axis;
}

const repeatLayer = layerClass({
  name: "repeat",
  becomes: "`nn.repeat`",
  options: { ...inputOptions, repetitions: option.numberOrLayer, axis: option.axes.or("T") },
  build(layer, options) {
    const x = layer.input(0);
    const axis = checkNotBatch(layer, layer.axis(x, options.axis));
    const given = integerOrLayer(layer, options.repetitions, "repetitions");
    if (typeof given === "number" && given < 1)
      layer.refuse("repetitions", "It must be 1 or more.");
    const batch = x.data.batch ?? (given instanceof Node ? given.data.batch : undefined);
    const leading = batch ? [batch, axis] : [axis];
    const type = x.data.with({ dims: [...leading, ...x.data.without(...leading).dims] });
    const repetitions =
      given instanceof Node ? conformed(layer, given, type.with({ dims: leading })) : given;
    const natural =
      repetitions instanceof Node
        ? layer.newDim("spatial", null, "time", `repeated:${layer.name}`)
        : scaledDim(axis, repetitions);
    return withNewDim(layer, natural, layer.options.out_dim, (outDim) =>
      outDim === axis
        ? viewed(layer, x, type)
        : layer.add(repeat, { x, axis, repetitions, outDim }, type.replacing(axis, outDim)),
    );
  },
});

const tileLayer = layerClass({
  name: "tile",
  becomes: "`nn.expandDim` and `nn.mergeDims`",
  options: { ...inputOptions, multiples: option.any, out_dims: option.any.optional },
  build(layer, { multiples, out_dims }) {
    const x = layer.input();
    const tags = new Map(entriesOf(layer, out_dims, "out_dims"));
    return entriesOf(layer, multiples, "multiples").reduce((result, [spelling, count], index) => {
      if (count === 1) return result;
      if (!Number.isInteger(count) || Number(count) < 1) {
        layer.refuse("multiples", "Its values are whole numbers above 0.");
      }
      const axis = checkNotBatch(layer, layer.axis(x, spelling, "multiples"));
      if (axis.isDynamic) layer.refuse("multiples", `The dynamic axis ${axis} cannot be tiled.`);
      const copies = layer.newDim("spatial", Number(count), "copies", `tile${index}`);
      const dims = [copies, axis];
      const tag = tags.get(spelling);
      const repeated = expanded(layer, result, result.data.inserting(copies));
      return withNewDim(
        layer,
        Dim.product(dims),
        tag instanceof DimTag ? tag : undefined,
        (outDim) =>
          layer.add(mergeDims, { x: repeated, dims, outDim }, result.data.replacing(axis, outDim)),
      );
    }, x);
  },
});

/** Puts `factor - 1` frames of `value` after each frame. */
function withGaps(layer: LayerBuilder, x: Node, axis: Dim, factor: number, value: number): Node {
  const slots = layer.newDim("spatial", factor, "slots");
  const isFirst = applyBinary(layer, "equal", rangeOver(layer, slots), 0);
  const wide = expanded(layer, x, x.data.inserting(slots));
  const facts = { x: applySelect(layer, isFirst, wide, value), dims: [axis, slots] };
  return withNewDim(layer, Dim.product(facts.dims), layer.options.out_dim, (outDim) =>
    layer.add(mergeDims, { ...facts, outDim }, x.data.replacing(axis, outDim)),
  );
}

const resizeLayer = layerClass({
  name: "resize",
  becomes: "`nn.resize`",
  options: {
    ...inputOptions,
    factor: option.any,
    axis: option.axes,
    kind: option.oneOf("nn", "nearest_neighbor", "linear", "cubic", "fill").or("nn"),
    fill_value: option.number.optional,
    fill_dropout: option.refused("it draws random masks outside training too"),
  },
  build(layer, options) {
    const input = layer.input(0);
    const axis = checkNotBatch(layer, layer.axis(input, options.axis));
    const x = viewed(layer, input, input.data.moving(axis, 1));
    const factor = fixedNumber(layer, options.factor, "factor");
    if (!(factor > 0)) layer.refuse("factor", "It must be above 0.");
    if (options.kind === "fill") {
      if (!Number.isInteger(factor)) layer.refuse("factor", "Filling takes a whole number.");
      const value = options.fill_value ?? layer.fail('it needs the option "fill_value"');
      return withGaps(
        layer,
        x,
        axis,
        factor,
        value + (value < 0 ? (x.data.sparseDim?.size ?? 0) : 0),
      );
    }
    const kind = options.kind === "linear" || options.kind === "cubic" ? options.kind : "nearest";
    if (kind !== "nearest" && x.data.dtype !== "float32") {
      layer.refuse("kind", "Only floats can be interpolated.");
    }
    const size = axis.size && resizedLength(axis.size, factor);
    const natural = Number.isInteger(factor)
      ? scaledDim(axis, factor)
      : layer.newDim(axis.kind, size, axis.isDynamic ? "time" : "resized", "resize");
    return withNewDim(layer, natural, layer.options.out_dim, (outDim) =>
      outDim === axis
        ? x
        : layer.add(resize, { x, axis, factor, kind, outDim }, x.data.replacing(axis, outDim)),
    );
  },
});

export const stretchingLayers = [repeatLayer, tileLayer, resizeLayer];
