// Joining, cutting and renaming axes.
import type { Dim } from "../../../nn";
import { calculate, productOf } from "../sizes";
import { paddedAlong, renamed } from "../frames";
import {
  apart,
  axisOf,
  castTo,
  dimsBeside,
  expanded,
  grouped,
  has,
  reshaped,
  squeezed,
  unionOf,
  unsqueezed,
} from "../values";
import { type Family, rule, unchanged } from "./rule";

const concat = rule<{ axes: Dim[]; outDim: Dim }>(({ writer, from, options, outputs }) => {
  const { axes, outDim } = options;
  const parts = from.map((x, at) => renamed(castTo(writer, x, outputs[0].dtype), axes[at], outDim));
  if (parts.length === 1) return parts[0];
  const dims = unionOf(parts.map((x) => x.dims));
  const ports = parts.map((x) => expanded(writer, x, dims));
  const port = writer.graph.op("Concat", ports, { axis: axisOf({ dims }, outDim) });
  const [{ padding }] = from;
  const isShared = (dim: Dim): boolean =>
    !has({ dims: axes }, dim) &&
    from.every((x) => x.padding && x.padding.value === padding?.value && has(x.padding, dim));
  return { port, dims, padding: padding && { ...padding, dims: padding.dims.filter(isShared) } };
});

const stack = rule<{ outDim: Dim }>(({ writer, from, options, outputs }) => {
  const rest = unionOf(from.map((x) => x.dims));
  const ports = from.map((x) =>
    unsqueezed(writer.graph, expanded(writer, castTo(writer, x, outputs[0].dtype), rest), [0]),
  );
  return { port: writer.graph.op("Concat", ports, { axis: 0 }), dims: [options.outDim, ...rest] };
});

const split = rule<{ axis: Dim; outDims: Dim[] }>(({ writer, from: [x], options }) => {
  const { outDims } = options;
  const axis = axisOf(x, options.axis);
  const types = outDims.map(() => x.port.type);
  const ports = writer.graph.ops("Split", [x.port, writer.extents.shape(outDims)], { axis }, types);
  return ports.map((port, at) => ({ port, dims: x.dims.with(axis, outDims[at]) }));
});

const splitDims = rule<{ axis: Dim; dims: Dim[]; padValue: number }>(
  ({ writer, from: [x], options: { axis, dims, padValue } }) => {
    const { graph, extents } = writer;
    const dynamic = dims.filter((dim) => !dim.isStatic);
    const chunk = dims.reduce((size, dim) => size * (dim.isStatic ? dim.size : 1), 1);
    let { port } = x;
    if (dynamic.length === 1) {
      extents.lend(dynamic[0], axis.ceilDiv(chunk));
      const sizes = dims.map((dim) => extents.size(dim));
      const missing = calculate(graph, "Sub", productOf(graph, sizes), extents.size(axis));
      const isExact = chunk === 1 || dims.reduce((all, dim) => all.mul(dim)).equals(axis);
      if (!isExact) port = paddedAlong(writer, x, axis, [0, missing], padValue);
    }
    const place = axisOf(x, axis);
    const outDims = x.dims.toSpliced(place, 1, ...dims);
    const groups = apart(x.dims).with(place, dims);
    return { port: reshaped(writer, port, groups, apart(outDims)), dims: outDims };
  },
);

const mergeDims = rule<{ dims: Dim[]; outDim: Dim }>(({ writer, from: [x], options }) => {
  const { dims, outDim } = options;
  const rest = dimsBeside(x, dims);
  const place = Math.max(...dims.map((dim) => axisOf(x, dim))) - dims.length + 1;
  const port = grouped(writer, x, apart(rest).toSpliced(place, 0, dims));
  return { port, dims: rest.toSpliced(place, 0, outDim) };
});

export const axes: Family = {
  primitives: {
    concat,
    stack,
    split,
    splitDims,
    mergeDims,
    replaceDim: rule<{ from: Dim; to: Dim }>(({ writer: { extents }, from: [x], options }) => {
      if (!extents.isKnown(options.to)) extents.lend(options.to, options.from);
      return renamed(x, options.from, options.to);
    }),
    squeeze: rule<{ axis: Dim[] }>(({ writer, from: [x], options: { axis } }) => {
      const places = axis.map((dim) => axisOf(x, dim));
      return { port: squeezed(writer.graph, x.port, places), dims: dimsBeside(x, axis) };
    }),
    expandDim: unchanged,
  },
};
