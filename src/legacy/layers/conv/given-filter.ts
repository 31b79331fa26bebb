// A filter that another layer supplies, in whatever order of axes.
import { Dict, DimTag, PairDict, type Value } from "../../../read/values";
import type { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { Variable } from "../../graph/variable";
import type { LayerBuilder } from "../../resolve/builder";
import { givenVariable } from "../../resolve/reuse";

type Extents = readonly (Dim | number)[];

const sizeOf = (extent: Dim | number): number | null =>
  typeof extent === "number" ? extent : extent.size;

/** A `conv` finds the channels by their dims or sizes, and the other axes by their dims or order. */
export function convFilter(
  layer: LayerBuilder,
  reference: string,
  sizes: readonly Value[],
  shape: Extents,
): Variable {
  const node = layer.read(reference, "filter");
  const refuse = (): never =>
    layer.refuse("filter", `It takes a layer with axes of the sizes [${shape.map(sizeOf)}].`);
  let rest = [...node.data.dims];
  const take = (wanted: Dim | number): Dim => {
    const priority = (dim: Dim): number => dim.traits.matchPriority ?? 0;
    const fitting = rest.filter((dim) => dim.size === sizeOf(wanted));
    const equal = fitting.filter((dim) => typeof wanted !== "number" && dim.base === wanted.base);
    const dim = equal.sort((a, b) => priority(b) - priority(a)).at(0) ?? fitting.at(-1) ?? refuse();
    rest = rest.filter((other) => other !== dim);
    return dim;
  };
  const named = sizes.map((size) => (size instanceof DimTag ? take(layer.dim(size)) : undefined));
  const [inExtent, outExtent] = shape.slice(-2);
  // Where only sizes tell the channels, the output's are the last, as in RETURNN's own filters.
  const isNamed = rest.some((dim) => typeof inExtent !== "number" && dim.base === inExtent.base);
  const channels = isNamed
    ? [take(inExtent), take(outExtent)]
    : [take(outExtent), take(inExtent)].reverse();
  const dims = [...named.map((dim) => dim ?? rest.shift() ?? refuse()), ...channels];
  if (rest.length > 0 || String(dims.map(sizeOf)) !== String(shape.map(sizeOf))) refuse();
  return givenVariable(layer, node, "filter", dims, shape);
}

/** A `transposed_conv` takes the axes as they stand, after `filter_perm`. */
export function transposedConvFilter(
  layer: LayerBuilder,
  reference: string,
  permutation: Value | undefined,
  shape: Extents,
): Variable {
  const node = layer.read(reference, "filter");
  const dims = permuted(layer, node, permutation);
  // A filter over one axis may leave out the second, of size 1.
  const own = dims.length === 3 && shape.length === 4 ? shape.toSpliced(1, 1) : shape;
  if (String(dims.map(sizeOf)) !== String(own.map(sizeOf)))
    layer.refuse("filter", `It takes a layer of the shape [${shape.map(sizeOf)}].`);
  return givenVariable(layer, node, "filter", dims, own);
}

function permuted(layer: LayerBuilder, x: Node, permutation: Value | undefined): readonly Dim[] {
  const { dims } = x.data;
  const axis = (spelling: Value): Dim => layer.axis(x, spelling, "filter_perm");
  if (permutation === undefined) return dims;
  if (Array.isArray(permutation)) return permutation.map(axis);
  if (!(permutation instanceof Dict || permutation instanceof PairDict))
    return layer.refuse("filter_perm", "It takes a list of axes, or a dict of them.");
  const pairs = permutation instanceof Dict ? [...permutation] : permutation.pairs;
  const sources = new Map(pairs.map(([target, source]) => [axis(target), axis(source)]));
  const others = dims.filter((dim) => ![...sources.values()].includes(dim));
  return dims.map((dim) => sources.get(dim) ?? (others.shift() as Dim));
}
