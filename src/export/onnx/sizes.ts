// Arithmetic on the sizes of axes. What is known at export stays a number.
import { type Graph, type Port, typeCodes } from "./graph";

/** As a port, one int64 in a vector. */
export type Size = number | Port;

const folds = {
  Add: (a: number, b: number) => a + b,
  Sub: (a: number, b: number) => a - b,
  Mul: (a: number, b: number) => a * b,
  Div: (a: number, b: number) => Math.trunc(a / b),
  Mod: (a: number, b: number) => ((a % b) + b) % b,
  Max: Math.max,
  Min: Math.min,
};
export type SizeOp = keyof typeof folds;

export function sizePort(graph: Graph, size: Size): Port {
  return typeof size === "number" ? graph.ints([size]) : size;
}

export function calculate(graph: Graph, op: SizeOp, a: Size, b: Size): Size {
  if (typeof a === "number" && typeof b === "number") return folds[op](a, b);
  if (b === 0 && (op === "Add" || op === "Sub")) return a;
  if (b === 1 && (op === "Mul" || op === "Div")) return a;
  if (a === 1 && op === "Mul") return b;
  return graph.op(op, [sizePort(graph, a), sizePort(graph, b)]);
}

export function productOf(graph: Graph, sizes: readonly Size[]): Size {
  return sizes.reduce<Size>((total, size) => calculate(graph, "Mul", total, size), 1);
}

export function sizeVector(graph: Graph, sizes: readonly Size[]): Port {
  if (sizes.every((size) => typeof size === "number")) return graph.ints(sizes);
  const ports = sizes.map((size) => sizePort(graph, size));
  return ports.length === 1 ? ports[0] : graph.op("Concat", ports, { axis: 0 });
}

export function sizeOfAxis(graph: Graph, port: Port, axis: number): Port {
  return graph.op("Shape", [port], { start: axis, end: axis + 1 }, "int64");
}

/** A size as a scalar of nn's integer type. */
export function sizeScalar(graph: Graph, size: Size): Port {
  if (typeof size === "number") return graph.scalar(size, "int32");
  return cast(graph, graph.op("Squeeze", [size, graph.ints([0])]), "int32");
}

/** The largest of some integers. */
export function largestOf(graph: Graph, integers: Port): Port {
  const flat = graph.op("Reshape", [integers, graph.ints([-1])]);
  return cast(graph, graph.op("ReduceMax", [flat]), "int64");
}

export function cast(graph: Graph, port: Port, type: Port["type"]): Port {
  return port.type === type ? port : graph.op("Cast", [port], { to: typeCodes[type] }, type);
}
