// A file's inputs and outputs, with the names and the layout of the `.npz` files.
import { fileOrder, isDynamic } from "../../data/results/tensors";
import * as nn from "../../nn";
import type { Trace } from "../trace/calls";
import type { Port, Shape } from "./graph";
import type { Terminal } from "./model";
import { sizeOfAxis } from "./sizes";
import { arranged, expanded, has, lengthsOf, type Value } from "./values";
import type { Writer } from "./writer";

/** `isFirst` for the first axis that has lengths. */
export function lengthsName(name: string, axis: number, isFirst: boolean): string {
  return isFirst ? `${name}_lengths` : `${name}_lengths_${axis}`;
}

/** As an input lies in an `.npz` file. */
export function inputOrder({ dims }: Pick<nn.DataSpec, "dims">): nn.Dim[] {
  return dims.toSorted((a, b) => Number(b.kind === "batch") - Number(a.kind === "batch"));
}

/** The dims that have a name in each graph. */
const axisNames = new WeakMap<Writer, [nn.Dim, string][]>();

/** A runtime takes axes of one name to be of one size, so two dims never share one. */
function axisName(writer: Writer, dim: nn.Dim): string {
  const named = axisNames.get(writer) ?? [];
  const known = named.find(([own]) => own.equals(dim));
  if (known) return known[1];
  let name = dim.name;
  for (let count = 2; named.some(([, own]) => own === name); count++) name = `${dim.name}_${count}`;
  axisNames.set(writer, [...named, [dim, name]]);
  return name;
}

export function shapeOf(writer: Writer, dims: readonly nn.Dim[]): Shape {
  return dims.map((dim) =>
    dim.isStatic && writer.extents.size(dim) === dim.size ? dim.size : axisName(writer, dim),
  );
}

/** Assigns the trace's inputs, and binds their dims. */
export function declareInputs(writer: Writer, { inputs }: Pick<Trace, "inputs">): Terminal[] {
  const { graph, extents } = writer;
  const terminals: Terminal[] = [];
  const declare = (name: string, type: nn.DType, dims: readonly nn.Dim[]): Port => {
    const shape = dims.map((dim) => (dim.isStatic ? dim.size : axisName(writer, dim)));
    const port = graph.input(name, type, shape);
    terminals.push({ name, port, shape });
    return port;
  };
  const axes: { dim: nn.Dim; input: Port; axis: number; lengths?: Port }[] = [];
  const values = [...inputs].map(([name, x]): [nn.Tensor, Value] => {
    const dims = inputOrder(x);
    const input = declare(name, x.dtype, dims);
    dims.forEach((dim, axis) => {
      if (dim.isStatic) return;
      const own = lengthsName(name, axis, axis === dims.findIndex(isDynamic));
      const hasLengths = isDynamic(dim) && x.has(nn.batchDim);
      const lengths = hasLengths ? declare(own, "int32", [nn.batchDim]) : undefined;
      axes.push({ dim, input, axis, lengths });
    });
    return [x, { port: input, dims }];
  });
  for (const { dim } of axes) {
    const same = axes.filter((other) => other.dim.equals(dim));
    const size = graph.anyOf(
      same.map(({ input, axis }) => [input, sizeOfAxis(graph, input, axis)]),
    );
    const given = same.flatMap(({ input, lengths }) =>
      lengths ? [[input, lengths] as const] : [],
    );
    const lengths = given.length > 0 && { port: graph.anyOf(given), dims: [nn.batchDim] };
    extents.define(dim, { size: () => size, lengths: lengths ? () => lengths : undefined });
  }
  for (const [x, value] of values) writer.assign(x, value);
  return terminals;
}

/** One length for each sequence, if the dim has lengths of that form; as in `data/results/tensors.ts`. */
function rowLengths(writer: Writer, x: Value, dim: nn.Dim): Value | undefined {
  if (!isDynamic(dim) || dim.kind === "beam") return undefined;
  const rows = fileOrder(x).filter(({ kind }) => kind === "batch" || kind === "beam");
  const lengths = lengthsOf(writer, dim);
  if (rows.length > 0 && lengths.dims.every((own) => has({ dims: rows }, own)))
    return { port: expanded(writer, lengths, rows), dims: rows };
  return lengths.dims.length === 1 ? lengths : undefined;
}

export function outputTerminals(writer: Writer, name: string, value: Value): Terminal[] {
  const dims = fileOrder(value);
  const terminals: Terminal[] = [
    { name, port: arranged(writer, value, dims), shape: shapeOf(writer, dims) },
  ];
  dims.forEach((dim, axis) => {
    const lengths = rowLengths(writer, value, dim);
    if (!lengths) return;
    const own = lengthsName(name, axis, terminals.length === 1);
    terminals.push({
      name: own,
      port: lengths.port,
      shape: shapeOf(writer, lengths.dims),
      measures: axis,
    });
  });
  return terminals;
}
