// Finds the variable behind a value that only lays it out anew, as generated net dicts do for weights.
import type { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { Rearrangement, Variable } from "../../graph/variable";
import { behindViews, variableValue, view } from "../../run/core-operations";
import { concat, type ConcatFacts } from "../axes/copy";
import { piece } from "../axes/joining";
import { mergeDims, splitDims } from "../axes/reshape";
import { expand, rename, squeeze } from "../axes/views";

/** The variable whose values are those of `node`, with its axes in the order of `dims`. */
export function variableBehind(node: Node, dims = node.data.dims): Variable | undefined {
  if (dims.some((dim) => dim.size === null)) return undefined;
  const reshape: Rearrangement = { op: "reshape", shape: dims.map((dim) => dim.fixedSize) };
  const replaced = (old: Dim, parts: readonly Dim[]): Dim[] =>
    dims.flatMap((dim) => (dim === old ? parts : dim));
  const count = (all: readonly Dim[]): number => all.reduce((size, dim) => size * dim.fixedSize, 1);

  if (node.is(variableValue)) {
    const own = node.data.dims;
    return node.facts.variable.arranged([
      { op: "reshape", shape: own.map((dim) => dim.fixedSize) },
      { op: "transpose", order: dims.map((dim) => own.indexOf(dim)) },
    ]);
  }
  if (node.is(view)) return variableBehind(node.facts.x, dims);
  if (node.is(rename)) {
    const before = new Map(node.facts.pairs.map(([old, dim]) => [dim, old]));
    return variableBehind(
      node.facts.x,
      dims.map((dim) => before.get(dim) ?? dim),
    );
  }
  if (node.is(concat)) return reordered(node.facts, dims);
  let inner: [Node, readonly Dim[]] | undefined;
  if (node.is(squeeze)) inner = [node.facts.x, [...dims, ...node.facts.dims]];
  if (node.is(expand) && node.facts.dims.every((dim) => dim.size === 1))
    inner = [node.facts.x, dims.filter((dim) => !node.facts.dims.includes(dim))];
  if (node.is(mergeDims)) inner = [node.facts.x, replaced(node.facts.outDim, node.facts.dims)];
  if (node.is(splitDims) && count(node.facts.parts) === node.facts.axis.size) {
    const { x, axis, parts } = node.facts;
    const others = dims.filter((dim) => !parts.includes(dim));
    const natural = [...others, ...parts];
    return variableBehind(x, [...others, axis])?.arranged([
      { op: "reshape", shape: natural.map((dim) => dim.fixedSize) },
      { op: "transpose", order: dims.map((dim) => natural.indexOf(dim)) },
    ]);
  }
  return inner && variableBehind(...inner)?.arranged([reshape]);
}

/** All the equal parts of one `split`, joined in another order. */
function reordered({ parts, outDim }: ConcatFacts, dims: readonly Dim[]): Variable | undefined {
  const pieces = parts.flatMap(({ x, dim }) => {
    const node = behindViews(x);
    return node.is(piece) && node.facts.of.facts.outDims[node.facts.index] === dim
      ? node.facts
      : [];
  });
  if (pieces.length < parts.length || pieces.some(({ of }) => of !== pieces[0].of))
    return undefined;
  const { x, axis, outDims } = pieces[0].of.facts;
  const order = pieces.map(({ index }) => index);
  const isPermutation = new Set(order).size === outDims.length && order.length === outDims.length;
  if (!isPermutation || outDims.some((dim) => dim.size !== outDims[0].size)) return undefined;
  const place = dims.indexOf(outDim);
  return variableBehind(x, dims.with(place, axis))?.arranged([
    { op: "reorder", axis: place, order },
  ]);
}
