// The dims that layers make when they lengthen, shorten or add an axis.
import { DimTag, type Value } from "../../../read/values";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import { type Node, reachable } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { behindViews } from "../../run/core-operations";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import { requireEqualLengths } from "../axes/views";
import { constant, dimValue, lengthOf } from "../sources/values";
import { fitted } from "./frames";

interface SetLengthsFacts {
  readonly x: Node;
  readonly from: Dim;
  readonly lengths: Node;
  readonly outDim: Dim;
  /** True if even the longest sequence is padded afterwards. */
  readonly padsAll?: boolean;
}

/** A new dim with the padded size of `from` and other lengths. */
export const setLengths = operation<SetLengthsFacts>(
  "setLengths",
  { x: "always", lengths: "always" },
  (run, { x, from, lengths, outDim }) => {
    run.setLengths(outDim, run.rows(run.get(lengths)), run.size(from));
    return run.get(x).renamed(from, outDim);
  },
);

interface TakeLengthsFacts {
  readonly x: Node;
  readonly from: Dim;
  readonly to: Dim;
  readonly base: Node;
  /** True if only the padding may differ. */
  readonly sameLengths?: boolean;
}

/** Gives an axis the lengths of another, whose padded size may differ. */
export const takeLengths = operation<TakeLengthsFacts>(
  "takeLengths",
  { x: "always", base: "always" },
  (run, { x, from, to, sameLengths }, node) => {
    if (sameLengths) requireEqualLengths(run, node, from, to);
    return fitted(run.get(x), from, run.size(to)).renamed(from, to);
  },
);

/** Whether the padded size of its dims may be more than their greatest length. */
export function mayHaveExtraPadding(x: Node): boolean {
  return [...reachable([x])].some((node) => node.is(setLengths) && node.facts.padsAll);
}

/** `dim` with `amount` more positions. Offsets that cancel give the old dim back, as in RETURNN. */
export function offsetDim(dim: Dim, amount: number): Dim {
  return amount === 0 ? dim : Dim.offset([dim], amount);
}

/** Sets the lengths of `to`, unless `from` is an offset of it and so has just led back to it. */
export function setDerivedLengths(
  run: Run,
  from: Dim,
  to: Dim,
  lengths: readonly number[],
  size: number,
): void {
  const leadsBack = to === from || from.traits.derivation?.operands.includes(to);
  if (!leadsBack) run.setLengths(to, lengths, size);
}

export function scaledDim(dim: Dim, factor: number): Dim {
  return factor === 1 ? dim : Dim.product([dim, Dim.constant(factor)]);
}

/** Every `stride`th position of `dim`. */
export function stridedDim(layer: LayerBuilder, dim: Dim, stride: number): Dim {
  if (stride === 1) return dim;
  const size = dim.size === null ? null : Math.ceil(dim.size / stride);
  // Keyed as convolutions key theirs, so that the same stride gives both the same dim.
  const samples = Array.from({ length: stride + 1 }, (_, rest) => 1000 + Math.ceil(rest / stride));
  const operands = [dim, Dim.constant(0), Dim.constant(stride)];
  const make = (): Dim =>
    new Dim(dim.kind, `${layer.name}:strided`, size, {
      owner: layer.path,
      role: dim.isDynamic ? "time" : "width",
      derivation: dim.isDynamic ? undefined : { operation: "slide", operands },
    });
  return dim.derived(`${samples} ${!dim.isDynamic && 0}`, make);
}

/** Builds a node with the new dim `natural`, or with the one that the net names in its place. */
export function withNewDim(
  layer: LayerBuilder,
  natural: Dim,
  named: DimTag | Dim | undefined,
  make: (dim: Dim) => Node,
): Node {
  const wanted = namedDim(layer, natural, named);
  const { resolver, frame } = layer.scope;
  const base = wanted !== natural && wanted.isDynamic && resolver.holderOf(wanted, frame);
  if (!base) return make(wanted);
  const x = make(natural);
  resolver.requireSameLengths(x, natural, wanted);
  const facts = { x, from: natural, to: wanted, base };
  return layer.add(takeLengths, facts, x.data.replacing(natural, wanted));
}

/** True if the dim has its sizes before the layer runs. */
export function isKnown(layer: LayerBuilder, dim: Dim): boolean {
  const { resolver, frame } = layer.scope;
  if (!dim.isDynamic || resolver.holderOf(dim, frame)) return true;
  return dim.traits.derivation?.operands.every((part) => isKnown(layer, part)) ?? false;
}

export function namedDim(layer: LayerBuilder, natural: Dim, named: DimTag | Dim | undefined): Dim {
  if (named instanceof DimTag && named.size === null && natural.size !== null) {
    const isOpen = !layer.dim(named).isDynamic || !isKnown(layer, layer.dim(named));
    if (isOpen && named.kind !== "batch")
      layer.scope.resolver.externData.settleSize(named, natural.size);
  }
  const dim = named instanceof DimTag ? layer.dim(named) : (named ?? natural);
  if (dim.size === null || dim.size === natural.size) return dim;
  layer.learnSizes(natural, dim);
  const message = `it makes the dim ${natural}, which cannot be ${dim}`;
  return layer.fail(message, "Correct the size of that dim tag.");
}

/** `data` over other dims. An F that was only the default one is chosen anew, as in RETURNN. */
export function overDims(data: Data, dims: readonly Dim[]): Data {
  const isDefault =
    !data.isFeatureNamed && data.with({ feature: undefined }).feature === data.feature;
  return data.with({ dims, feature: isDefault ? undefined : data.feature });
}

export function indicesOver(dims: readonly Dim[], sparseDim?: Dim): Data {
  return new Data({ dims, dtype: "int32", sparseDim });
}

/** Each sequence's length along a dynamic dim, else the dim's size. */
export function extentOf(layer: LayerBuilder, of: Node, dim: Dim): Node {
  return dim.isDynamic ? lengthOf(layer, of, dim) : paddedSizeOf(layer, of, dim);
}

export function paddedSizeOf(layer: LayerBuilder, of: Node, dim: Dim): Node {
  return layer.add(dimValue, { dim, of }, indicesOver([]));
}

/** The axis that the option names, or `Dim.singleStep` if it is the one that the loop runs over. */
export function axisOrStep(layer: LayerBuilder, x: Node, spelling: Value): Dim {
  const { loop } = layer.scope;
  if (loop && spelling instanceof DimTag) {
    const dim = layer.dim(spelling);
    if (dim === Dim.singleStep || (dim === loop.axis && !x.data.has(dim))) return Dim.singleStep;
  }
  const isTime = typeof spelling === "string" && spelling.toLowerCase() === "t";
  return isTime ? layer.timeOrStep(x) : layer.axis(x, spelling);
}

/** An option that is a number or the name of a layer. */
export function numberOrLayer(layer: LayerBuilder, value: Value, key: string): Node | number {
  if (typeof value === "string") return layer.read(value, key);
  if (typeof value === "number" || typeof value === "boolean") return Number(value);
  return layer.refuse(key, "It takes a number or a layer.");
}

/** An option that is a number, or the name of a constant layer with one. */
export function fixedNumber(layer: LayerBuilder, value: Value, key: string): number {
  const found = numberOrLayer(layer, value, key);
  if (typeof found === "number") return found;
  const source = behindViews(found);
  if (source.is(constant)) return Number(source.facts.value);
  return layer.refuse(key, "It takes a number or a constant layer.");
}

/** An option that is a whole number or the name of a layer of whole numbers. */
export function integerOrLayer(layer: LayerBuilder, value: Value, key: string): Node | number {
  const found = numberOrLayer(layer, value, key);
  const isWhole =
    typeof found === "number" ? Number.isInteger(found) : found.data.dtype === "int32";
  return isWhole ? found : layer.refuse(key, "It must hold whole numbers.");
}

/** Lengths are kept for each sequence, and for nothing finer. */
export function requirePerSequence(layer: LayerBuilder, lengths: Node, key: string): void {
  if (lengths.data.dims.every((dim) => dim.isBatch || dim.size === 1)) return;
  layer.refuse(
    key,
    `It gives lengths over ${lengths.data}, and only one per sequence can be kept.`,
  );
}
