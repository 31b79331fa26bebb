// Operations that change what a value's axes are called or mean, and not its numbers.
import type { Data } from "../../graph/data";
import type { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { view } from "../../run/core-operations";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import { Tagged } from "../../run/tagged";

interface RenameFacts {
  readonly x: Node;
  readonly pairs: readonly (readonly [Dim, Dim])[];
  /** True if each sequence must be as long along both dims, and not only the padded batch. */
  readonly sameLengths?: boolean;
}

export function requireEqualLengths(run: Run, node: Node, one: Dim, other: Dim): void {
  const lengths = [one, other].map((dim) => run.lengths(dim).join(", "));
  if (lengths[0] === lengths[1]) return;
  const frames = `${lengths.join(" and ")} frames`;
  run.fail(node, `${one} and ${other} must be equally long, but have ${frames}`);
}

export const rename = operation<RenameFacts>(
  "rename",
  { x: "always" },
  (run, { x, pairs, sameLengths }, node) => {
    const value = run.get(x);
    const renames = new Map(pairs);
    for (const [old, dim] of pairs) {
      if ((old.isDynamic || dim.isDynamic) && run.size(dim) !== value.size(old)) {
        const sizes = `${value.size(old)} and ${run.size(dim)} frames`;
        run.fail(node, `${old} and ${dim} must be equally long, but have ${sizes}`);
      }
      if (sameLengths) requireEqualLengths(run, node, old, dim);
    }
    const dims = value.dims.map((dim) => renames.get(dim) ?? dim);
    return new Tagged(value.tensor, dims);
  },
);

export const squeeze = operation<{ x: Node; dims: readonly Dim[] }>(
  "squeeze",
  { x: "always" },
  (run, { x, dims }, node) => {
    const value = run.get(x);
    const long = dims.find((dim) => value.size(dim) !== 1);
    if (long) run.fail(node, `${long} has ${value.size(long)} frames, and cannot be squeezed`);
    return value.squeezed(...dims);
  },
);

/** Repeats the value along new dims. */
export const expand = operation<{ x: Node; dims: readonly Dim[] }>(
  "expand",
  { x: "always" },
  (run, { x }) => run.get(x),
);

export function viewed(layer: LayerBuilder, x: Node, data: Data): Node {
  return layer.add(view, { x }, data);
}

export function renamed(
  layer: LayerBuilder,
  x: Node,
  renames: Iterable<readonly [Dim, Dim]>,
  sameLengths?: boolean,
): Node {
  const pairs = [...renames].filter(([old, dim]) => old !== dim);
  return pairs.length
    ? layer.add(rename, { x, pairs, sameLengths }, x.data.renamed(new Map(pairs)))
    : x;
}

export function squeezed(layer: LayerBuilder, x: Node, dims: readonly Dim[]): Node {
  return dims.length ? layer.add(squeeze, { x, dims }, x.data.without(...dims)) : x;
}

/** `x` with all the dims of `data`. */
export function expanded(layer: LayerBuilder, x: Node, data: Data): Node {
  const dims = data.dims.filter((dim) => !x.data.has(dim));
  const type = data.with({ dtype: x.data.dtype, sparseDim: x.data.sparseDim });
  return dims.length ? layer.add(expand, { x, dims }, type) : viewed(layer, x, type);
}
