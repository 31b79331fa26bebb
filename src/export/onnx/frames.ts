// Renaming, padding, cutting and picking along one axis.
import type { Dim } from "../../nn";
import type { Port } from "./graph";
import { cast, type Size, sizePort, sizeVector } from "./sizes";
import {
  arranged,
  axisOf,
  type Builder,
  castTo,
  dimsBeside,
  expanded,
  has,
  squeezed,
  unsqueezed,
  type Value,
} from "./values";

export function renamed(x: Value, from: Dim, to: Dim): Value {
  return { port: x.port, dims: x.dims.with(axisOf(x, from), to) };
}

/** `margins` has the sizes to add before and after each axis of the port, by its position. */
export function paddedPort(
  { graph }: Builder,
  port: Port,
  margins: readonly (readonly [Size, Size])[],
  value = 0,
): Port {
  const pads = [0, 1].flatMap((side) => margins.map((margin) => margin[side]));
  if (pads.every((size) => size === 0)) return port;
  return graph.op("Pad", [port, sizeVector(graph, pads), graph.scalar(value, port.type)]);
}

export function paddedAlong(
  builder: Builder,
  x: Value,
  axis: Dim,
  margin: readonly [Size, Size],
  value: number,
): Port {
  const margins = x.dims.map((_, at) => (at === axisOf(x, axis) ? margin : ([0, 0] as const)));
  return paddedPort(builder, x.port, margins, value);
}

export function sliced(
  { graph }: Builder,
  port: Port,
  axis: number,
  [start, end, step = 1]: readonly [Size, Size, number?],
): Port {
  const bounds = [start, end, axis, step].map((size) => sizePort(graph, size));
  return graph.op("Slice", [port, ...bounds]);
}

/** Dims that `indices` shares with `x` are paired up. */
export function gathered(builder: Builder, x: Value, axis: Dim, given: Value): Value {
  const { graph } = builder;
  const indices = castTo(builder, given, "int32");
  const place = axisOf(x, axis);
  const others = dimsBeside(x, [axis]);
  const paired = others.filter((dim) => has(indices, dim));
  const added = indices.dims.filter((dim) => !has({ dims: paired }, dim));
  if (paired.length === 0) {
    const port = graph.op("Gather", [x.port, indices.port], { axis: place });
    return { port, dims: x.dims.toSpliced(place, 1, ...added) };
  }
  const after = x.dims.slice(place + 1).filter((dim) => !has(indices, dim));
  if (after.length === 0 && added.length <= 1) {
    // Single numbers are picked, for which GatherND would copy each as a block.
    const dims = x.dims.toSpliced(place, 1, ...added);
    const spare = added.length === 0 ? [place] : [];
    const at = unsqueezed(graph, expanded(builder, indices, dims), spare);
    const port = graph.op("GatherElements", [x.port, at], { axis: place });
    return { port: squeezed(graph, port, spare), dims };
  }
  const own = others.filter((dim) => !paired.includes(dim));
  const lead = [...paired, ...added];
  const at = unsqueezed(graph, cast(graph, arranged(builder, indices, lead), "int64"), [
    lead.length,
  ]);
  const source = arranged(builder, x, [...paired, x.dims[place], ...own]);
  const port = graph.op("GatherND", [source, at], { batch_dims: paired.length });
  return { port, dims: [...lead, ...own] };
}
