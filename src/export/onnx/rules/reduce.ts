// Reductions, softmax and products.
import type * as nn from "../../../nn";
import { matchDims } from "../../../nn/core/tensor";
import { neutralValue } from "../../../nn/math/reduce";
import {
  apart,
  arranged,
  axisOf,
  type Builder,
  castTo,
  choose,
  combine,
  dimsBeside,
  filled,
  grouped,
  has,
  mapped,
  masked,
  sequenceMask,
  squeezed,
  ungrouped,
  unionOf,
  unsqueezed,
  type Value,
} from "../values";
import { type Family, type Rule, rule } from "./rule";

const reductions: Record<nn.ReduceMode, string> = {
  sum: "ReduceSum",
  mean: "ReduceMean",
  prod: "ReduceProd",
  max: "ReduceMax",
  min: "ReduceMin",
  any: "ReduceMax",
  all: "ReduceMin",
  logSumExp: "ReduceLogSumExp",
  argMax: "ArgMax",
  argMin: "ArgMin",
};

/** Padding counts like any frame. */
export function reduced(
  builder: Builder,
  mode: nn.ReduceMode,
  given: Value,
  over: readonly nn.Dim[],
): Value {
  const { graph } = builder;
  const flags = mode === "any" || mode === "all" ? castTo(builder, given, "bool") : given;
  const isFloat = mode === "mean" || mode === "logSumExp" || flags.port.type === "float32";
  const x = castTo(builder, flags, isFloat ? "float32" : "int32");
  if (over.length === 0) return x;
  const [op, axes] = [reductions[mode], over.map((dim) => axisOf(x, dim))];
  const port =
    mode === "sum"
      ? graph.op(op, [x.port, graph.ints(axes)], { keepdims: 0 })
      : op.startsWith("Arg")
        ? graph.op(op, [x.port], { axis: axes[0], keepdims: 0 }, "int64")
        : graph.op(op, [x.port], { axes, keepdims: 0 });
  return { port, dims: dimsBeside(x, over) };
}

const reduce = rule<{ mode: nn.ReduceMode; axis: nn.Dim[]; maskPadding: boolean }>(
  ({ writer, inputs, from: [x], options: { mode, axis, maskPadding } }) => {
    const padded = maskPadding ? axis.filter((dim) => writer.extents.isPadded(dim)) : [];
    if (mode !== "mean" || padded.length === 0)
      return reduced(writer, mode, masked(writer, x, padded, neutralValue(mode, inputs[0])), axis);
    const sum = (y: Value): Value => reduced(writer, "sum", masked(writer, y, padded), axis);
    const count = combine(writer, "Max", [sum(filled(writer, 1, axis, "float32")), 1]);
    return combine(writer, "Div", [castTo(writer, sum(x), "float32"), count]);
  },
);

function normalizing(op: "Softmax" | "LogSoftmax"): Rule {
  return rule<{ axis: nn.Dim; maskPadding: boolean }>(({ writer, from, options }) => {
    const { axis, maskPadding } = options;
    let x = castTo(writer, from[0], "float32");
    if (maskPadding && writer.extents.isPadded(axis)) {
      // Adding is much faster than choosing. It lets a NaN on the padding through, as attention's values do anyway.
      x = writer.functions.includes("dotAttention")
        ? combine(writer, "Add", [x, choose(writer, sequenceMask(writer, axis), 0, -Infinity)])
        : masked(writer, x, [axis], -Infinity);
    }
    return mapped(writer, op, x, { axis: axisOf(x, axis) });
  });
}

/** A guess, for choosing among forms that give the same. It must not depend on the traced batch. */
function likelySize(dim: nn.Dim): number {
  return dim.isStatic ? dim.size : dim.kind === "spatial" ? 100 : 10;
}

/** A mask costs least on what a loop does not change, and then on what is smaller. */
function maskCost(builder: Builder, x: Value, dim: nn.Dim): number {
  const dims = unionOf([x.dims, builder.extents.lengths(dim)?.dims ?? []]);
  const depth = dims.length > x.dims.length ? builder.graph.scope.depth : x.port.scope.depth;
  return dims.reduce((size, own) => size * likelySize(own), 100 ** depth);
}

function longest(dims: readonly nn.Dim[]): nn.Dim[] {
  return dims.toSorted((a, b) => likelySize(a) - likelySize(b)).slice(-1);
}

/** `b` is one matrix for all of `a`. */
function projected(builder: Builder, a: Value, b: Value, summed: readonly nn.Dim[]): Value {
  const [rows, columns] = [a, b].map((x) => dimsBeside(x, summed));
  const sumOf = (x: Value): nn.Dim[] => summed.map((dim) => x.dims[axisOf(x, dim)]);
  const lead = rows.length > 0 ? apart(rows) : [[]];
  const left = grouped(builder, a, [...lead, sumOf(a)]);
  const right = grouped(builder, b, [sumOf(b), columns]);
  return ungrouped(builder, builder.graph.op("MatMul", [left, right]), [...lead, columns]);
}

/** MatMul broadcasts all axes but its last two, so neither side is repeated. */
function multiplied(builder: Builder, a: Value, b: Value, summed: readonly nn.Dim[]): Value {
  const { graph } = builder;
  const [restA, restB] = [a, b].map((x) => dimsBeside(x, summed));
  const ownOf = (rest: nn.Dim[], other: nn.Dim[]): nn.Dim[] =>
    rest.filter((_, at) => matchDims(rest, other)[at] < 0);
  const [ownA, ownB] = [ownOf(restA, restB), ownOf(restB, restA)];
  if (ownA.length === restA.length) {
    const isSwapped =
      a.port.isFixed === b.port.isFixed ? ownB.length > ownA.length : a.port.isFixed;
    return isSwapped ? projected(builder, b, a, summed) : projected(builder, a, b, summed);
  }
  const [rows, columns] = [longest(ownA), longest(ownB)];
  const all = unionOf([ownOf(restA, rows), ownOf(restB, columns)]);
  const lead = all.toSorted((x, y) => Number(y.kind === "batch") - Number(x.kind === "batch"));
  const matrices = (x: Value, ...last: (readonly nn.Dim[])[]): Value["port"] => {
    const groups = [...lead.map((dim) => (has(x, dim) ? [dim] : [])), ...last];
    if (summed.length > 1) return grouped(builder, x, groups);
    const empty = groups.flatMap((group, at) => (group.length === 0 ? [at] : []));
    return unsqueezed(graph, arranged(builder, x, groups.flat()), empty);
  };
  const sumOf = (x: Value): nn.Dim[] => summed.map((dim) => x.dims[axisOf(x, dim)]);
  const port = graph.op("MatMul", [matrices(a, rows, sumOf(a)), matrices(b, sumOf(b), columns)]);
  const empty = [rows, columns].flatMap((own, at) => (own.length === 0 ? [lead.length + at] : []));
  return { port: squeezed(graph, port, empty), dims: [...lead, ...rows, ...columns] };
}

const dot = rule<{ reduce: nn.Dim[]; maskPadding: boolean }>(({ writer, from, options }) => {
  let [a, b] = from.map((x) => castTo(writer, x, "float32"));
  for (const dim of options.maskPadding ? options.reduce : []) {
    if (maskCost(writer, a, dim) <= maskCost(writer, b, dim)) a = masked(writer, a, [dim]);
    else b = masked(writer, b, [dim]);
  }
  return multiplied(writer, a, b, options.reduce);
});

export const reducing: Family = {
  primitives: {
    reduce,
    dot,
    softmax: normalizing("Softmax"),
    logSoftmax: normalizing("LogSoftmax"),
  },
};
