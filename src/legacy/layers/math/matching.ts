// RETURNN matches axes of different layers by size and kind. These functions make that explicit:
// afterwards, axes that RETURNN takes to be the same are the same Dim.
import { Dict } from "../../../read/values";
import { quote } from "../../../support/problems";
import type { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { renamed, squeezed } from "../axes/views";

export interface Broadcast {
  readonly nodes: Node[];
  /** All dims of the nodes, in RETURNN's order. */
  readonly data: Data;
}

/** The dim among `candidates` that RETURNN pairs with each of `dims`, if any. */
export function pairDims(
  layer: LayerBuilder,
  dims: readonly Dim[],
  candidates: readonly Dim[],
): Map<Dim, Dim> {
  const bySize = (dim: Dim, other: Dim): boolean =>
    dim.size !== null &&
    dim.size === other.size &&
    (layer.behaviorVersion < 16 || [dim, other].every((one) => one.traits.source !== "tag"));
  return pairBy(dims, candidates, [
    (dim, other) => dim === other,
    (dim, other) => dim.base === other.base,
    (dim, other) => bySize(dim, other) && dim.kind === other.kind,
    bySize,
  ]);
}

/** Pairs dims one to one, trying each rule on all that earlier rules left over. */
export function pairBy(
  dims: readonly Dim[],
  candidates: readonly Dim[],
  rules: readonly ((dim: Dim, candidate: Dim) => boolean)[],
  pairs = new Map<Dim, Dim>(),
): Map<Dim, Dim> {
  for (const rule of rules) {
    for (const dim of dims.filter((one) => !pairs.has(one))) {
      const taken = [...pairs.values()];
      const partner = candidates.find((other) => !taken.includes(other) && rule(dim, other));
      if (partner) pairs.set(dim, partner);
    }
  }
  return pairs;
}

/** Readies the operands of an elementwise operation. With `exceptFeature`, those of a concatenation. */
export function broadcast(
  layer: LayerBuilder,
  operands: readonly Node[],
  exceptFeature = false,
): Broadcast {
  const matchable = ({ dims, feature }: Data): Dim[] =>
    dims.filter((dim) => !exceptFeature || dim !== feature);
  const widest = operands.reduce((best, node) =>
    node.data.dims.length > best.data.dims.length ? node : best,
  );
  let data = widest.data;
  /** Axes of size 1 that turned out to stand for a longer one. */
  const stretched = new Set<Dim>();

  const matched = operands.map((node) => {
    const own = matchable(node.data);
    const pairs = pairDims(layer, own, matchable(data));
    // A guessed dim gives way to a real one, even of its own size 1.
    const replaces = (dim: Dim, partner: Dim): boolean =>
      partner.traits.source === "guess" && dim.traits.source !== "guess";
    const exact = new Map([...pairs].filter(([dim, partner]) => !replaces(dim, partner)));
    pairBy(own, matchable(data), stretchingRules(layer, node.data, data), pairs);
    const dropped: Dim[] = [];
    for (const dim of own.filter((one) => !exact.has(one))) {
      const partner = pairs.get(dim);
      if (!partner) {
        checkFeatures(layer, node, dim, widest, pairs);
        data = data.inserting(dim);
      } else if (dim.size === 1 && !replaces(dim, partner)) {
        dropped.push(dim);
      } else {
        stretched.add(partner);
        data = data.replacing(partner, dim);
      }
    }
    return { node, exact, dropped };
  });

  const nodes = matched.map(({ node, exact, dropped }) => {
    const gone = [...exact].filter(([, partner]) => stretched.has(partner)).map(([dim]) => dim);
    const slim = squeezed(layer, node, [...dropped, ...gone]);
    return renamed(layer, slim, new Map([...exact].filter(([dim]) => !gone.includes(dim))));
  });
  return { nodes, data };
}

/** Before behavior version 11, an axis of size 1 stood for any other. */
function stretchingRules(
  layer: LayerBuilder,
  own: Data,
  common: Data,
): ((dim: Dim, other: Dim) => boolean)[] {
  const isUnit = (dim: Dim): boolean =>
    dim.traits.source === "guess" ||
    (layer.behaviorVersion < 11 && dim.size === 1 && dim.traits.source !== "tag");
  const stretches = (dim: Dim, other: Dim): boolean =>
    !dim.isBatch && !other.isBatch && (isUnit(dim) || isUnit(other));
  return [
    (dim, other) => stretches(dim, other) && dim === own.feature && other === common.feature,
    stretches,
  ];
}

/** RETURNN would make an outer product of two feature dims, which nobody means unless they say so. */
function checkFeatures(
  layer: LayerBuilder,
  node: Node,
  dim: Dim,
  widest: Node,
  pairs: ReadonlyMap<Dim, Dim>,
): void {
  const other = widest.data.feature;
  if (dim !== node.data.feature || !other || [...pairs.values()].includes(other)) return;
  if (dim.kind !== "feature" || other.kind !== "feature" || dim.size === 1 || other.size === 1)
    return;
  const { out_shape, out_type } = layer.options;
  const hasShape = out_type instanceof Dict && (out_type.has("shape") || out_type.has("dim_tags"));
  if (out_shape || hasShape || layer.dict.get("allow_broadcast_all_sources")) return;
  layer.learnSizes(dim, other);
  layer.fail(
    `the sizes of its sources differ: ${quote(widest.layer)} is ${widest.data}, ` +
      `and ${quote(node.layer)} is ${node.data}`,
    'Give them the same "n_out", or set "allow_broadcast_all_sources" for an outer product.',
    "from",
  );
}

/** Renames the dims of `x` to those of `like`, as RETURNN's `copy_compatible_to` pairs them. */
export function conformed(layer: LayerBuilder, x: Node, like: Data): Node {
  const pairs = pairDims(layer, x.data.dims, like.dims);
  const rules = [
    (dim: Dim, other: Dim) => dim.size !== null && dim.size === other.size,
    (dim: Dim, other: Dim) => dim.isDynamic && other.isDynamic,
  ];
  pairBy(x.data.dims, like.dims, rules, pairs);
  const unpaired = x.data.dims.filter((dim) => !pairs.has(dim));
  if (unpaired.some((dim) => dim.size !== 1)) {
    if (x.data.feature && like.feature) layer.learnSizes(x.data.feature, like.feature);
    layer.fail(`${quote(x.layer)} is ${x.data}, which does not fit ${like}`, "Correct the sizes.");
  }
  return renamed(layer, squeezed(layer, x, unpaired), pairs);
}
