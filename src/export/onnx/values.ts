// Ports whose axes are dims. A value keeps the order that its node gave it until a reader needs another.
import type { Dim } from "../../nn";
import { matchDims } from "../../nn/core/tensor";
import type { Extents } from "./extents";
import type { Attributes, ElementType, Graph, Port } from "./graph";
import { cast, productOf, type Size, sizeScalar, sizeVector } from "./sizes";

export interface Value {
  readonly port: Port;
  /** In the order of the port's axes, which need not be that of nn's tensor. */
  readonly dims: readonly Dim[];
  /** What is known to stand on the padding of some dims. It saves masks. */
  readonly padding?: { readonly dims: readonly Dim[]; readonly value: number };
}

export type Operand = Value | number | boolean;

interface Nodes {
  readonly graph: Graph;
}

export interface Builder extends Nodes {
  readonly extents: Extents;
}

export function has({ dims }: Pick<Value, "dims">, dim: Dim): boolean {
  return dims.some((own) => own.equals(dim));
}

/** Where a value has a dim twice, the one of higher priority is meant. */
export function axisOf({ dims }: Pick<Value, "dims">, dim: Dim): number {
  const axes = dims.flatMap((own, axis) => (own.equals(dim) ? [axis] : []));
  if (axes.length === 0) throw new Error(`[${dims.join(", ")}] has no dim ${dim}`);
  return axes.reduce((a, b) => (dims[b].matchPriority > dims[a].matchPriority ? b : a));
}

export function dimsBeside(x: Pick<Value, "dims">, dims: readonly Dim[]): Dim[] {
  const axes = dims.map((dim) => axisOf(x, dim));
  return x.dims.filter((_, axis) => !axes.includes(axis));
}

/** All dims of the lists, in an order that as few of them as possible must be transposed to. */
export function unionOf(lists: readonly (readonly Dim[])[]): Dim[] {
  const union = [...lists.reduce((a, b) => (b.length > a.length ? b : a), [])];
  for (const dims of lists) {
    dims.forEach((dim, index) => {
      const places = matchDims(dims, union);
      if (places[index] >= 0) return;
      const earliest = Math.max(-1, ...places.slice(0, index)) + 1;
      const beforeFeatures = union.length - Number(union.at(-1)?.kind === "feature");
      const latest = places.slice(index).find((place) => place >= 0);
      const last = latest ?? (dim.kind === "feature" ? union.length : beforeFeatures);
      union.splice(dim.kind === "batch" ? earliest : Math.max(earliest, last), 0, dim);
    });
  }
  return union;
}

export function transposed(graph: Graph, port: Port, perm: readonly number[]): Port {
  if (perm.every((axis, at) => axis === at)) return port;
  if (port.node?.op !== "Transpose") return graph.op("Transpose", [port], { perm });
  const earlier = port.node.attributes.perm as number[];
  const both = perm.map((axis) => earlier[axis]);
  return transposed(graph, port.node.inputs[0] as Port, both);
}

export function unsqueezed(graph: Graph, port: Port, axes: readonly number[]): Port {
  return axes.length === 0 ? port : graph.op("Unsqueeze", [port, graph.ints(axes)]);
}

export function squeezed(graph: Graph, port: Port, axes: readonly number[]): Port {
  return axes.length === 0 ? port : graph.op("Squeeze", [port, graph.ints(axes)]);
}

/** `x` in the order of `dims`, with size 1 where it lacks one. */
export function arranged({ graph }: Nodes, x: Value, dims: readonly Dim[]): Port {
  const axes = matchDims(dims, x.dims);
  const own = axes.filter((axis) => axis >= 0);
  if (own.length < x.dims.length)
    throw new Error(`[${x.dims.join(", ")}] does not fit into [${dims.join(", ")}]`);
  const lacking = axes.flatMap((axis, at) => (axis < 0 ? [at] : []));
  return unsqueezed(graph, transposed(graph, x.port, own), lacking);
}

/** As `arranged`, without the leading axes that broadcasting adds by itself. */
export function broadcastable(builder: Nodes, x: Value, dims: readonly Dim[]): Port {
  const first = matchDims(dims, x.dims).findIndex((axis) => axis >= 0);
  return arranged(builder, x, first < 0 ? [] : dims.slice(first));
}

/** `x` in the order of `dims`, repeated along those it lacks. */
export function expanded(builder: Builder, x: Value, dims: readonly Dim[]): Port {
  if (x.dims.length === dims.length) return arranged(builder, x, dims);
  const { graph, extents } = builder;
  const axes = matchDims(dims, x.dims);
  const sizes = dims.map((dim, at) => (axes[at] < 0 ? extents.size(dim) : 1));
  if (sizes.every((size) => size === 1)) return arranged(builder, x, dims);
  return graph.op("Expand", [broadcastable(builder, x, dims), sizeVector(graph, sizes)]);
}

/** `x` with those of `dims` that it lacks. */
export function withDims(builder: Builder, x: Value, dims: readonly Dim[]): Value {
  const all = unionOf([x.dims, dims]);
  return all.length === x.dims.length ? x : { port: expanded(builder, x, all), dims: all };
}

/** Each axis is a group of dims that are merged. An empty group is an axis of size 1. */
export type Groups = readonly (readonly Dim[])[];

export function apart(dims: readonly Dim[]): Dim[][] {
  return dims.map((dim) => [dim]);
}

export function reshaped({ graph, extents }: Builder, port: Port, from: Groups, to: Groups): Port {
  const sizesOf = (groups: Groups): Size[] =>
    groups.map((dims) =>
      productOf(
        graph,
        dims.map((dim) => extents.size(dim)),
      ),
    );
  const [before, after] = [sizesOf(from), sizesOf(to)];
  if (before.length === after.length && after.every((size, at) => size === before[at])) return port;
  // A 0 copies the size. A shape that is constant lets the runtime infer more.
  const shape = after.map((size, at) =>
    typeof size !== "number" && size === before[at] ? 0 : size,
  );
  if (!after.includes(0) && shape.every((size) => typeof size === "number"))
    return graph.op("Reshape", [port, graph.ints(shape)]);
  return graph.op("Reshape", [port, sizeVector(graph, after)], { allowzero: 1 });
}

/** `x`, which has all dims of the groups, with one axis for each group. */
export function grouped(builder: Builder, x: Value, groups: Groups): Port {
  const dims = groups.flat();
  return reshaped(builder, expanded(builder, x, dims), apart(dims), groups);
}

export function ungrouped(builder: Builder, port: Port, groups: Groups): Value {
  const dims = groups.flat();
  return { port: reshaped(builder, port, groups, apart(dims)), dims };
}

export function castTo({ graph }: Nodes, x: Value, type: ElementType): Value {
  return x.port.type === type ? x : { port: cast(graph, x.port, type), dims: x.dims };
}

export function isValue(operand: Operand): operand is Value {
  return typeof operand === "object";
}

export function asValue(builder: Nodes, operand: Operand, type: ElementType): Value {
  return isValue(operand)
    ? castTo(builder, operand, type)
    : { port: builder.graph.scalar(operand, type), dims: [] };
}

export function filled(
  builder: Builder,
  value: number | boolean,
  dims: readonly Dim[],
  type: ElementType,
): Value {
  return { port: expanded(builder, asValue(builder, value, type), dims), dims };
}

/** A node that keeps the axes. */
export function mapped(
  { graph }: Nodes,
  op: string,
  x: Value,
  attributes?: Attributes,
  type?: ElementType,
): Value {
  return { port: graph.op(op, [x.port], attributes, type), dims: x.dims };
}

function broadcasting(
  builder: Nodes,
  op: string,
  values: readonly Value[],
  type: ElementType,
  attributes?: Attributes,
): Value {
  // Weights are transposed when the file is loaded, so the others choose the order.
  const byCost = values.toSorted((a, b) => Number(a.port.isFixed) - Number(b.port.isFixed));
  const dims = unionOf((op === "Where" ? byCost.toReversed() : byCost).map((x) => x.dims));
  const ports = values.map((x) => broadcastable(builder, x, dims));
  return { port: builder.graph.op(op, ports, attributes, type), dims };
}

/** A node that broadcasts. The operands take the type of the first one that is a value. */
export function combine(
  builder: Nodes,
  op: string,
  operands: readonly Operand[],
  resultType?: ElementType,
  attributes?: Attributes,
): Value {
  const { type } = (operands.find(isValue) as Value).port;
  const values = operands.map((operand) => asValue(builder, operand, type));
  return broadcasting(builder, op, values, resultType ?? type, attributes);
}

export function choose(
  builder: Nodes,
  condition: Value,
  whenTrue: Operand,
  whenFalse: Operand,
  type = [whenTrue, whenFalse].find(isValue)?.port.type ?? "float32",
): Value {
  const test = castTo(builder, condition, "bool");
  const [a, b] = [whenTrue, whenFalse].map((operand) => asValue(builder, operand, type));
  if (type !== "bool") return broadcasting(builder, "Where", [test, a, b], type);
  // ONNX Runtime has no Where for booleans.
  const otherwise = combine(builder, "And", [mapped(builder, "Not", test), b]);
  return combine(builder, "Or", [combine(builder, "And", [test, a]), otherwise]);
}

/** The padded size, as an int32 scalar. */
export function sizeValue({ graph, extents }: Builder, dim: Dim): Value {
  return { port: sizeScalar(graph, extents.size(dim)), dims: [] };
}

/** 0, 1, 2 … along `dim`. */
export function positions(builder: Builder, dim: Dim): Value {
  const { graph } = builder;
  const [start, step] = [0, 1].map((value) => graph.scalar(value, "int32"));
  return { port: graph.op("Range", [start, sizeValue(builder, dim).port, step]), dims: [dim] };
}

/** Each sequence's length; a scalar where nothing is padded. */
export function lengthsOf(builder: Builder, dim: Dim): Value {
  return builder.extents.lengths(dim) ?? sizeValue(builder, dim);
}

export function sequenceMask(builder: Builder, dim: Dim): Value {
  const lengths = lengthsOf(builder, dim);
  const dims = [...lengths.dims, dim];
  const ports = [positions(builder, dim), lengths].map((x) => broadcastable(builder, x, dims));
  return { port: builder.graph.op("Less", ports, {}, "bool"), dims };
}

/** `x` with `value` on the padding of `dims`. */
export function masked(
  builder: Builder,
  x: Value,
  dims: readonly Dim[],
  value: Operand = 0,
): Value {
  const { padding } = x;
  const known = padding?.value === value ? padding.dims : [];
  const open = dims.filter((dim) => builder.extents.isPadded(dim) && !has({ dims: known }, dim));
  if (open.length === 0) return x;
  const mask = open
    .map((dim) => sequenceMask(builder, dim))
    .reduce((a, b) => combine(builder, "And", [a, b]));
  const y = choose(builder, mask, x, value);
  return typeof value === "number" ? { ...y, padding: { dims: [...known, ...open], value } } : y;
}
