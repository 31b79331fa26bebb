// Convolutions and pooling. Their results stay channels-first, so that a stack of them has no transposes.
import type * as nn from "../../../nn";
import { Refusal } from "../../trace/refusal";
import { paddedPort, sliced } from "../frames";
import type { Graph, Port } from "../graph";
import { calculate, cast, type Size, sizePort } from "../sizes";
import {
  apart,
  axisOf,
  type Builder,
  castTo,
  dimsBeside,
  filled,
  grouped,
  type Groups,
  squeezed,
  transposed,
  ungrouped,
  unsqueezed,
  type Value,
} from "../values";
import { type Family, rule } from "./rule";

type Margins = readonly [before: Size, after: Size];

interface Windows {
  readonly axis: nn.Dim[];
  readonly outDims: nn.Dim[];
  readonly strides: number[];
  readonly dilations: number[];
  /** For the traced batch. */
  readonly padding: [number, number][];
  readonly maskPadding?: boolean;
  readonly padToPower?: number;
}

/** As `nextPower` of the back end, in float32 too. */
function nextPower({ graph }: Builder, size: Size, base: number): Size {
  const frames = cast(graph, sizePort(graph, size), "float32");
  const factor = graph.scalar(base, "float32");
  const exponent = graph.op("Div", [
    graph.op("Log", [frames]),
    graph.scalar(Math.log(Math.fround(base)), "float32"),
  ]);
  const power = graph.op("Ceil", [graph.op("Pow", [factor, graph.op("Ceil", [exponent])])]);
  return calculate(graph, "Max", size, cast(graph, power, "int64"));
}

/**
 * "same" pads by what the batch's size lacks of a whole stride. Here the two margins always add up
 * to the window's reach, which gives the same windows, and mostly keeps both constant.
 */
function marginsOf(
  builder: Builder,
  windows: Windows,
  sizes: readonly number[],
  mode: unknown,
): Margins[] {
  const { graph, extents } = builder;
  return windows.axis.map((dim, at): Margins => {
    if ((mode !== "same" && mode !== "sameStatic") || dim.isStatic) return windows.padding[at];
    const [stride, reach] = [windows.strides[at], (sizes[at] - 1) * windows.dilations[at]];
    const least = Math.floor(Math.max(0, reach + 1 - stride) / 2);
    const isCentred = mode === "same" && windows.maskPadding === false;
    if (!isCentred || least === Math.floor(reach / 2)) return [least, reach - least];
    const { padToPower } = windows;
    const frames = padToPower
      ? nextPower(builder, extents.size(dim), padToPower)
      : extents.size(dim);
    const filledUp = calculate(graph, "Mod", calculate(graph, "Add", frames, stride - 1), stride);
    const total = calculate(graph, "Max", calculate(graph, "Sub", reach, filledUp), 0);
    const before = calculate(graph, "Div", total, 2);
    return [before, calculate(graph, "Sub", reach, before)];
  });
}

const none: Margins = [0, 0];

function padsOf(margins: readonly Margins[]): number[] | undefined {
  const pads = [0, 1].flatMap((side) => margins.map((margin) => margin[side]));
  return pads.every((size) => typeof size === "number") && pads.every((size) => size >= 0)
    ? pads
    : undefined;
}

/** The filter [...taps, a, b] as [b, a, ...taps]. */
function filterOf(builder: Builder, weight: Value, own: nn.Tensor): Port {
  const rank = own.dims.length;
  const inOrder = grouped(builder, weight, apart(own.dims));
  const taps = own.dims.slice(2).map((_, at) => at);
  return transposed(builder.graph, inOrder, [rank - 1, rank - 2, ...taps]);
}

interface Channels {
  readonly inDim: nn.Dim;
  readonly outDim: nn.Dim;
}

const conv = rule<Windows & Channels & { mode?: unknown; groups?: number }>(
  ({ writer, inputs, from, options }) => {
    const { axis, outDims, strides, dilations, inDim, outDim, groups = 1 } = options;
    const x = castTo(writer, from[0], "float32");
    const rest = dimsBeside(x, [...axis, inDim]);
    const sizes = inputs[1].shape.slice(0, -2);
    const margins = marginsOf(writer, options, sizes, options.mode);
    const pads = padsOf(margins);
    const source = grouped(writer, x, [rest, [inDim], ...apart(axis)]);
    const padded = pads ? source : paddedPort(writer, source, [none, none, ...margins]);
    const operands = [padded, filterOf(writer, from[1], inputs[1])];
    // ONNX Runtime has its fast kernels only for images, so a sequence becomes one of a single row.
    const row = axis.length === 1 ? [2] : [];
    const inRow = (list: readonly number[]): number[] => [...row.map(() => 1), ...list];
    const image = writer.graph.op(
      "Conv",
      operands.map((port) => unsqueezed(writer.graph, port, row)),
      {
        kernel_shape: inRow(sizes),
        strides: inRow(strides),
        dilations: inRow(dilations),
        group: groups,
        pads: pads && row.length > 0 ? [0, pads[0], 0, pads[1]] : pads,
      },
    );
    const port = squeezed(writer.graph, image, row);
    return ungrouped(writer, port, [rest, [outDim], ...apart(outDims)]);
  },
);

/** If `port` is the result of a convolution: that, and a way back from another of its shape. */
export function convBehind(
  graph: Graph,
  port: Port,
): [conv: Port, restore: (image: Port) => Port] | undefined {
  const { op, inputs = [] } = port.node ?? {};
  if (op === "Conv") return [port, (image) => image];
  const [image, axes] = inputs;
  const isRow = op === "Squeeze" && image?.node?.op === "Conv" && axes === graph.ints([2]);
  return isRow ? [image, (other) => squeezed(graph, other, [2])] : undefined;
}

/** The sum as one Conv node, if `x` is the result of one and `bias` lies over its channels. */
export function withBias({ graph }: Builder, x: Value, bias: Value): Value | undefined {
  const [{ node } = x.port, restore] = convBehind(graph, x.port) ?? [];
  const fits = bias.port.isFixed && bias.dims.length === 1 && x.dims[1]?.equals(bias.dims[0]);
  if (!restore || node?.inputs.length !== 2 || !fits) return undefined;
  const port = restore(graph.op("Conv", [...node.inputs, bias.port], node.attributes));
  return { port, dims: x.dims };
}

type Upsampling = nn.TransposedConvOptions &
  Channels &
  Pick<Windows, "axis" | "outDims" | "strides">;

const transposedConv = rule<Upsampling>(({ writer, inputs, from, options }) => {
  const { graph, extents } = writer;
  const { axis, outDims, strides, inDim, outDim, padding = "same", removePadding = 0 } = options;
  const x = castTo(writer, from[0], "float32");
  const rest = dimsBeside(x, [...axis, inDim]);
  const sizes = inputs[1].shape.slice(0, -2);
  const source = grouped(writer, x, [rest, [inDim], ...apart(axis)]);
  const filter = filterOf(writer, from[1], inputs[1]);
  const whole = graph.op("ConvTranspose", [source, filter], { kernel_shape: sizes, strides });
  // The result may be asked to reach past the last window, by less than a window and two strides.
  const extras = [options.outputPadding ?? 0].flat().map((extra) => extra ?? 0);
  const spare = strides.map((stride, at): Margins => [
    0,
    2 * stride + sizes[at] + Math.max(...extras),
  ]);
  const port = axis.reduce(
    (y, dim, at) => {
      const removed = typeof removePadding === "number" ? removePadding : removePadding[at];
      const size = extents.size(outDims[at]);
      const stretched = calculate(graph, "Mul", extents.size(dim), strides[at]);
      const full = calculate(graph, "Add", stretched, sizes[at] - strides[at] - 2 * removed);
      const cut = padding === "same" ? calculate(graph, "Sub", full, size) : 0;
      const half = calculate(graph, "Div", calculate(graph, "Max", cut, 0), 2);
      const start = calculate(graph, "Add", half, removed);
      return sliced(writer, y, at + 2, [start, calculate(graph, "Add", start, size)]);
    },
    paddedPort(writer, whole, [none, none, ...spare]),
  );
  return ungrouped(writer, port, [rest, [outDim], ...apart(outDims)]);
});

interface Pooling extends Windows {
  readonly mode: "max" | "avg";
  readonly size: number[];
  readonly paddingMode: unknown;
}

/** Any axes may serve as the batch and the channels, and an axis with a window of 1 stays as it is. */
function poolLayout(x: Value, axis: readonly nn.Dim[]): Groups {
  const lead = Math.min(2, ...axis.map((dim) => axisOf(x, dim)));
  if (x.dims.length - lead <= 3) return [[], [], ...apart(x.dims)].slice(lead);
  if (axis.length > 3) throw new Refusal("nn.pool over more than three axes");
  return [dimsBeside(x, axis), [], ...apart(axis)];
}

/** ONNX Runtime takes a Pad with 0 into the pooling's own margins, where it no longer counts. */
const keptZero = -0;

const pool = rule<Pooling>(({ writer, from, options }) => {
  const { graph } = writer;
  const { axis, outDims, mode, paddingMode } = options;
  const x = castTo(writer, from[0], "float32");
  const isDilatedMean = mode === "avg" && options.dilations.some((dilation) => dilation > 1);
  const groups = isDilatedMean ? [dimsBeside(x, axis), [], ...apart(axis)] : poolLayout(x, axis);
  const places = groups.slice(2).map(([dim]) => axis.findIndex((own) => own.equals(dim)));
  const spread = <T>(list: readonly T[], otherwise: T): T[] =>
    places.map((at) => list[at] ?? otherwise);
  const sizes = spread(options.size, 1);
  const margins = spread(marginsOf(writer, options, options.size, paddingMode), none);
  const windows = { kernel_shape: sizes, strides: spread(options.strides, 1) };
  const dilations = spread(options.dilations, 1);
  const padsZeros =
    paddingMode === "sameStatic" || (mode === "avg" && typeof paddingMode !== "string");

  // ONNX Runtime takes only margins that are smaller than the window.
  const given = padsOf(margins);
  const isSmall = given?.every((size, at) => size < sizes[at % sizes.length]);
  const pads = isSmall && !padsZeros && !isDilatedMean ? given : undefined;
  const prepared = (y: Value, layout: Groups, value: number): Port => {
    const source = grouped(writer, y, layout);
    return pads ? source : paddedPort(writer, source, [none, none, ...margins], value);
  };
  const mean = (source: Port): Port => {
    if (!isDilatedMean) return graph.op("AveragePool", [source], { ...windows, pads });
    const count = sizes.reduce((a, b) => a * b);
    const shares = graph.array(new Array(count).fill(1 / count), "float32", [1, 1, ...sizes]);
    return graph.op("Conv", [source, shares], { ...windows, dilations });
  };
  const source = prepared(x, groups, mode === "max" && !padsZeros ? -Infinity : keptZero);
  let port =
    mode === "max" ? graph.op("MaxPool", [source], { ...windows, dilations, pads }) : mean(source);
  if (mode === "avg" && !padsZeros && !pads) {
    const layout = groups.map((group, at) => (places[at - 2] >= 0 ? group : []));
    port = graph.op("Div", [
      port,
      mean(prepared(filled(writer, 1, axis, "float32"), layout, keptZero)),
    ]);
  }
  const outGroups = groups.map((group, at) =>
    places[at - 2] >= 0 ? [outDims[places[at - 2]]] : group,
  );
  return ungrouped(writer, port, outGroups);
});

export const convolutions: Family = { primitives: { conv, transposedConv, pool } };
