// Picking, moving and masking frames.
import type { Dim, SliceOptions } from "../../../nn";
import { gathered, paddedAlong, renamed, sliced } from "../frames";
import { calculate, largestOf, sizeOfAxis, sizeVector } from "../sizes";
import {
  apart,
  axisOf,
  castTo,
  combine,
  grouped,
  has,
  masked,
  positions,
  unsqueezed,
} from "../values";
import { reduced } from "./reduce";
import { type Family, rule } from "./rule";

/** Past either end of any axis. */
const far = 2 ** 40;

const scatter = rule<{ axis: Dim[]; outDim: Dim; maskPadding: boolean }>(
  ({ writer, from, options: { axis, outDim, maskPadding }, outputs }) => {
    const [x, indices] = [castTo(writer, from[0], outputs[0].dtype), from[1]].map((each) =>
      masked(writer, each, maskPadding ? axis.filter((dim) => has(each, dim)) : []),
    );
    const paired = indices.dims.filter((dim) => !has({ dims: axis }, dim));
    const own = x.dims.filter((dim) => !has({ dims: [...paired, ...axis] }, dim));
    const groups = [...apart(paired), axis, ...apart(own)];
    const dims = [...paired, outDim, ...own];
    // Padding goes to the first frame, which an empty dim lacks.
    const { graph, extents } = writer;
    const size = extents.size(outDim);
    const sizes = dims
      .map((dim) => extents.size(dim))
      .with(paired.length, calculate(graph, "Max", size, 1));
    const inputs = [
      graph.op("Expand", [graph.scalar(0, x.port.type), sizeVector(graph, sizes)]),
      grouped(writer, castTo(writer, indices, "int32"), groups),
      grouped(writer, x, groups),
    ];
    const attributes = { axis: paired.length, reduction: "add" };
    const port = graph.op("ScatterElements", inputs, attributes);
    return { port: outDim.isStatic ? port : sliced(writer, port, paired.length, [0, size]), dims };
  },
);

const slice = rule<SliceOptions & { outDim: Dim }>(({ writer, from: [x], options }) => {
  const { graph, extents } = writer;
  const { axis, outDim, step = 1 } = options;
  const { start = step > 0 ? 0 : -1, end = step > 0 ? far : -far } = options;
  const place = axisOf(x, axis);
  const port = sliced(writer, x.port, place, [start, end, step]);
  // nn makes such a dim for each batch, as large as that batch allows.
  if (outDim.isStatic && !axis.isStatic)
    extents.define(outDim, { size: () => sizeOfAxis(graph, port, place) });
  return { port, dims: x.dims.with(place, outDim) };
});

const roll = rule<{ axis: Dim; shift: number }>(({ writer, from: [x], options }) => {
  const { graph, extents } = writer;
  const axis = axisOf(x, options.axis);
  const size = calculate(graph, "Max", extents.size(options.axis), 1);
  const cut = calculate(graph, "Mod", -options.shift, size);
  const parts = [sliced(writer, x.port, axis, [cut, far]), sliced(writer, x.port, axis, [0, cut])];
  return { port: graph.op("Concat", parts, { axis }), dims: x.dims };
});

const cumsum = rule<{ axis: Dim; reverse: boolean; maskPadding: boolean }>(
  ({ writer, from, options: { axis, reverse, maskPadding }, outputs }) => {
    const { graph } = writer;
    const numbers = castTo(writer, from[0], outputs[0].dtype);
    const x = masked(writer, numbers, reverse && maskPadding ? [axis] : []);
    const inputs = [x.port, graph.scalar(axisOf(x, axis), "int64")];
    return { port: graph.op("CumSum", inputs, { reverse: Number(reverse) }), dims: x.dims };
  },
);

const searchSorted = rule<{ axis: Dim; side: string }>(({ writer, from, options }) => {
  const { axis, side } = options;
  const type = from.some(({ port }) => port.type === "float32") ? "float32" : "int32";
  const [sorted, values] = from.map((x) => castTo(writer, x, type));
  // The values may lie along the same dim.
  const places = axis.add(1);
  const rows = masked(writer, sorted, [axis], type === "float32" ? Infinity : 2 ** 31 - 1);
  const operands = [renamed(rows, axis, places), values];
  const isBefore = combine(writer, side === "left" ? "Less" : "LessOrEqual", operands, "bool");
  return reduced(writer, "sum", isBefore, [places]);
});

const topK = rule<{ axis: Dim; outDim: Dim }>(({ writer, from, options }) => {
  const { graph, extents } = writer;
  const x = from[0].port.type === "bool" ? castTo(writer, from[0], "int32") : from[0];
  const axis = axisOf(x, options.axis);
  const inputs = [x.port, sizeVector(graph, [extents.size(options.outDim)])];
  const ports = graph.ops("TopK", inputs, { axis }, [x.port.type, "int64"]);
  return ports.map((port) => ({ port, dims: x.dims.with(axis, options.outDim) }));
});

export const sequence: Family = {
  primitives: {
    gather: rule<{ axis: Dim }>(({ writer, from: [x, indices], options }) =>
      gathered(writer, x, options.axis, indices),
    ),
    frame: rule<{ axis: Dim; index: number }>(({ writer, from: [x], options }) => {
      const port = writer.graph.scalar(options.index, "int32");
      return gathered(writer, x, options.axis, { port, dims: [] });
    }),
    scatter,
    oneHot: rule<{ dim: Dim }>(({ writer, from: [x], options: { dim } }) => {
      const { graph } = writer;
      const labels = unsqueezed(graph, castTo(writer, x, "int32").port, [x.dims.length]);
      const port = graph.op("Equal", [labels, positions(writer, dim).port], {}, "bool");
      return { port, dims: [...x.dims, dim] };
    }),
    maskPadding: rule<{ axis: Dim[]; value: number | boolean }>(
      ({ writer, from: [x, filler], options, outputs }) =>
        masked(writer, castTo(writer, x, outputs[0].dtype), options.axis, filler ?? options.value),
    ),
    slice,
    pad: rule<{ axis: Dim; left: number; right: number; value: number; outDim: Dim }>(
      ({ writer, from: [x], options: { axis, left, right, value, outDim } }) => ({
        port: paddedAlong(writer, x, axis, [left, right], value),
        dims: renamed(x, axis, outDim).dims,
      }),
    ),
    roll,
    cumsum,
    searchSorted,
    topK,
    rangeFromLength: rule<{ outDim: Dim }>(({ writer, from: [lengths], options: { outDim } }) => {
      // One length for all sequences leaves no call of its own in the trace.
      if (lengths.dims.length === 0) {
        const count = combine(writer, "Max", [lengths, 0]).port;
        writer.extents.lend(outDim, { size: () => largestOf(writer.graph, count) });
      }
      return positions(writer, outDim);
    }),
    withLengths: rule<{ axis: Dim; outDim: Dim }>(({ writer, from: [x], options }) => {
      const { axis, outDim } = options;
      const { extents } = writer;
      // The new dim keeps the padded size, which its lengths alone do not tell.
      extents.resize(outDim, extents.of(axis).size);
      return renamed(x, axis, outDim);
    }),
  },
};
