import type { Value } from "../../../read/values";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { staysInLoop } from "../../resolve/recurrence-scan";
import { behindViews } from "../../run/core-operations";
import { operation } from "../../run/operation";
import { type ReduceMode, Tagged } from "../../run/tagged";
import { expanded, renamed, squeeze } from "../axes/views";
import { pairBy, pairDims } from "./matching";
import { softmax } from "./elementwise";

export interface ReduceFacts {
  readonly x: Node;
  readonly mode: ReduceMode;
  readonly dims: readonly Dim[];
  /** False where RETURNN lets padding take part. */
  readonly masked: boolean;
}

export const reduce = operation<ReduceFacts>(
  "reduce",
  { x: "always" },
  (run, { x, mode, dims, masked }, node) => {
    const value = run.get(x);
    const padded = masked ? dims.filter((dim) => dim.isDynamic) : [];
    if (!x.data.batch && run.masked(value, padded, 0).dims.length > value.dims.length) {
      const message = `its input ${x.data} has no batch axis, so its padding cannot be left out; RETURNN fails here too`;
      run.fail(node, message, 'Set "use_time_mask" to False, or combine it with a sequence first.');
    }
    if (mode === "mean" && padded.length > 0) {
      const total = (part: Tagged): Tagged => run.masked(part, padded, 0).reduce("sum", dims);
      const count = total(run.expand(Tagged.scalar(1), value.dims));
      return total(value).binary("div", count.binary("maximum", 1));
    }
    const extreme = value.dtype === "int32" ? 2 ** 31 - 1 : 3.4028234663852886e38;
    const neutral: Partial<Record<ReduceMode, number>> = {
      ...{ max: -extreme, argMax: -extreme, logSumExp: -extreme },
      ...{ min: extreme, argMin: extreme, prod: 1, all: 1 },
    };
    return run.masked(value, padded, neutral[mode] ?? 0).reduce(mode, dims);
  },
);

/** Reduces runs of `pieces` neighbouring features. */
export const reduceOut = operation<{ x: Node; mode: ReduceMode; dim: Dim; pieces: number }>(
  "reduceOut",
  { x: "always" },
  (run, { x, mode, dim, pieces }, { data }) => {
    const piece = Dim.constant(pieces);
    return run
      .get(x)
      .split(dim, [data.feature as Dim, piece])
      .reduce(mode, [piece]);
  },
);

export interface DotFacts {
  readonly left: Node;
  readonly right: Node;
  readonly reduced: readonly Dim[];
  readonly masked: boolean;
}

export const dot = operation<DotFacts>(
  "dot",
  { left: "always", right: "always" },
  (run, { left, right, reduced, masked }) => {
    const [first, second] = [left, right].map((side) =>
      run.masked(run.get(side).cast("float32"), masked ? reduced : [], 0),
    );
    return first.dot(second, reduced);
  },
);

export function applyReduce(
  layer: LayerBuilder,
  x: Node,
  mode: ReduceMode,
  dims: readonly Dim[],
  masked = true,
): Node {
  const rest = x.data.without(...dims);
  const isArg = mode === "argMax" || mode === "argMin";
  const data = isArg ? new Data({ dims: rest.dims, time: rest.time, sparseDim: dims[0] }) : rest;
  return layer.add(reduce, { x, mode, dims, masked }, data);
}

/** Which dims of one operand of a dot product are summed over, and which are its own. */
export interface DotSide {
  readonly x: Node;
  readonly reduced: readonly Dim[];
  readonly own: readonly Dim[];
}

export function applyDot(layer: LayerBuilder, left: DotSide, right: DotSide, masked = true): Node {
  const [leftShared, rightShared] = [left, right].map(({ x, reduced, own }) =>
    x.data.dims.filter((dim) => !reduced.includes(dim) && !own.includes(dim)),
  );
  const shared = pairBy(
    rightShared,
    leftShared,
    [(dim, other) => dim.size === other.size && !dim.isBatch && !other.isBatch],
    pairDims(layer, rightShared, leftShared),
  );
  const sizes = (dims: readonly Dim[]): string => dims.map((dim) => dim.size ?? "?").join();
  const unpaired = [
    ...leftShared.filter((dim) => ![...shared.values()].includes(dim)),
    ...rightShared.filter((dim) => !shared.has(dim)),
  ];
  if (sizes(left.reduced) !== sizes(right.reduced) || unpaired.some((dim) => dim !== Dim.batch)) {
    if (left.reduced[0] && right.reduced[0]) layer.learnSizes(left.reduced[0], right.reduced[0]);
    const message = `it cannot multiply ${left.x.data} and ${right.x.data} over [${left.reduced.join(", ")}] and [${right.reduced.join(", ")}]`;
    layer.fail(message, "The reduced axes must be equal, and so must those that are not var axes.");
  }

  // Each reduced pair takes a name that neither operand uses for anything else.
  const reduced = left.reduced.map((dim, index) => {
    const other = right.reduced[index];
    if (!right.own.includes(dim)) return dim;
    return left.x.data.has(other) ? dim.copy("reduced") : other;
  });
  const zip = (from: readonly Dim[], to: readonly Dim[]): [Dim, Dim][] =>
    from.map((dim, index) => [dim, to[index]]);
  const stays = (dim: Dim): boolean => left.x.data.has(dim) && !left.reduced.includes(dim);
  const rightOwn = right.own.map((dim) => (stays(dim) ? dim.copy("key") : dim));
  const first = renamed(layer, left.x, zip(left.reduced, reduced));
  const second = renamed(layer, right.x, [
    ...shared,
    ...zip(right.reduced, reduced),
    ...zip(right.own, rightOwn),
  ]);
  const batch = rightShared.includes(Dim.batch) && !left.x.data.has(Dim.batch) ? [Dim.batch] : [];
  const dims = [...batch, ...leftShared, ...left.own, ...rightOwn];
  const time = [first.data.time, second.data.time].find((dim) => dim && dims.includes(dim));
  const facts = { left: first, right: second, reduced };
  const masks = masked && !passesForMasked(left) && !passesForMasked(right);
  return layer.add(dot, { ...facts, masked: masks }, new Data({ dims, time }));
}

/** RETURNN does not mask attention weights again, though a finite `inf_value` leaves some in the padding. */
function passesForMasked({ x, reduced }: DotSide): boolean {
  let source = behindViews(x);
  while (source.is(squeeze)) source = behindViews(source.facts.x);
  if (!source.is(softmax) || !source.facts.isFilled) return false;
  const { axis } = source.facts;
  return reduced.every((dim) => dim === axis || !dim.isDynamic);
}

const modes = {
  max: "max",
  min: "min",
  sum: "sum",
  mean: "mean",
  avg: "mean",
  logsumexp: "logSumExp",
  any: "any",
  all: "all",
  argmax: "argMax",
  argmin: "argMin",
} as const;

const reduceLayer = layerClass({
  name: "reduce",
  becomes: "`nn.reduce`",
  options: {
    ...inputOptions,
    mode: option.oneOf(...(Object.keys(modes) as (keyof typeof modes)[])),
    axes: option.axes.optional,
    axis: option.axes.optional,
    keep_dims: option.flag.or(false),
    enforce_batch_dim_axis: option.integer.optional,
    use_time_mask: option.flag.or(true),
  },
  build(layer, options) {
    const spelling = options.axis ?? options.axes;
    if (spelling === undefined) layer.fail("it has no axis to reduce", 'Add "axis" to it.');
    const byNumber = [spelling].flat().some((part) => typeof part === "number");
    const batchAxis = options.enforce_batch_dim_axis ?? (byNumber ? 0 : undefined);
    const x = layer.input(batchAxis);
    const dims = layer.axes(x, spelling, options.axis === undefined ? "axes" : "axis");
    const result = applyReduce(layer, x, modes[options.mode], dims, options.use_time_mask);
    if (!options.keep_dims) return result;
    const kept = dims.map((dim, index): [Dim, Dim] => {
      const kind = dim.kind === "feature" ? "feature" : "spatial";
      return [dim, layer.newDim(kind, 1, "kept", `keep-dim-${index}`)];
    });
    return expanded(layer, result, x.data.renamed(new Map(kept)));
  },
});

const reduceOutLayer = layerClass({
  name: "reduce_out",
  becomes: "`nn.reduceOut`",
  options: {
    ...inputOptions,
    mode: option.oneOf("max", "sum", "mean", "avg"),
    num_pieces: option.size,
  },
  build(layer, { mode, num_pieces: pieces }) {
    const x = layer.input();
    const dim = layer.feature(x);
    const data = x.data.replacing(dim, dividedFeature(layer, dim, pieces));
    return layer.add(reduceOut, { x, mode: modes[mode], dim, pieces }, data);
  },
});

/** The output dim of a layer that makes one feature of `pieces`. */
export function dividedFeature(layer: LayerBuilder, dim: Dim, pieces: number): Dim {
  if (dim.fixedSize % pieces !== 0) {
    layer.fail(
      `its ${dim.size} features cannot be cut into ${pieces} equal parts`,
      "Correct its source's size.",
    );
  }
  const { out_dim } = layer.options;
  if (out_dim) return layer.dim(out_dim);
  // In a loop the sum may hold this very dim, and would grow with every step.
  if (layer.scope.loop && dim.traits.derivation?.operation === "add")
    return layer.newDim("feature", dim.fixedSize / pieces, "feature");
  return dim.dividedBy(Dim.constant(pieces));
}

function isMovedOutOfLoop(layer: LayerBuilder): boolean {
  return layer.scope.loop !== undefined && !staysInLoop(layer, "scoring");
}

const dotLayer = layerClass({
  name: "dot",
  becomes: "`nn.dot`",
  options: {
    reduce: option.axes.optional,
    red1: option.axes.optional,
    red2: option.axes.optional,
    var1: option.axes.optional,
    var2: option.axes.optional,
    add_var2_if_empty: option.flag.optional,
    use_mask: option.onByDefault,
    debug: option.noEffect("for debugging"),
  },
  build(layer, options) {
    const sources = layer.sources(2);
    const { dict } = layer;
    const isAuto = (key: string): boolean =>
      dict.get(key) === "auto" || (layer.behaviorVersion >= 3 && !dict.has(key));
    const auto = isAuto("var1") || isAuto("var2");
    const isOld = layer.behaviorVersion < 3 && !auto;
    const axes = (side: number, key: string, fallback: Value): Dim[] =>
      layer.axes(sources[side], dict.has(key) ? dict.get(key) : fallback, key);
    const reduced = [axes(0, "red1", options.reduce ?? -1), axes(1, "red2", options.reduce ?? -2)];
    const rest = sources.map((x, side) => x.data.without(...reduced[side]).dims);
    const isShared = (dim: Dim, others: readonly Dim[]): boolean =>
      layer.behaviorVersion >= 14 ? others.includes(dim) : pairDims(layer, [dim], others).size > 0;
    const own = auto
      ? rest.map((dims, side) => dims.filter((dim) => !isShared(dim, rest[1 - side])))
      : [axes(0, "var1", -2), axes(1, "var2", -1)];

    const [left, right] = sources.map((x, side) => ({ x, reduced: reduced[side], own: own[side] }));
    const product = applyDot(layer, left, right, options.use_mask);
    if (own[1].length > 0 || !isOld || options.add_var2_if_empty === false) return product;
    // Computed for all steps at once, the loop's axis is the second source's own if the first lacks it.
    const [firstVaries, secondVaries] = sources.map(
      (x) => behindViews(x).frame === layer.scope.frame,
    );
    if (secondVaries && !firstVaries && isMovedOutOfLoop(layer)) return product;
    const unit = layer.newDim("spatial", 1, "unit", "dot:dummy-var2");
    const { dims, time } = product.data;
    return expanded(layer, product, new Data({ dims: [...dims, unit], time }));
  },
});

export const reduceLayers = [reduceLayer, reduceOutLayer, dotLayer];
