import * as kernels from "../../../backend";
import { tf } from "../../../backend";
import { DimTag, type Value } from "../../../read/values";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { Variable } from "../../graph/variable";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";
import { expanded, viewed } from "../axes/views";
import { loopOf } from "../loop/steps";
import { applyBinary } from "../math/elementwise";
import { dropout } from "../random/dropout";
import { conformed } from "../math/matching";
import { isKnown } from "../sequence/lengths";
import { constant, range } from "../sources/values";

/** Sines, then cosines, of each position at wavelengths from 2π to 10000·2π. */
function sinusoids(position: Tagged, dim: Dim): Tagged {
  const half = Math.floor(dim.fixedSize / 2);
  const step = Math.fround(Math.log(10_000) / (half - 1));
  const rates = Array.from({ length: half }, (_, index) => Math.exp(Math.fround(-index * step)));
  const angle = position.cast("float32").mul(new Tagged(tf.tensor1d(rates), [dim]));
  const odd = dim.fixedSize % 2 ? [angle.slice(dim, 0, 1).mul(0)] : [];
  const parts = [angle.unary("sin"), angle.unary("cos"), ...odd].map((part) => part.tensor);
  return new Tagged(kernels.concat(parts, angle.axis(dim)), angle.dims);
}

function requireTwoWavelengths(layer: LayerBuilder, { size }: Dim): void {
  if (size === 2 || size === 3)
    layer.fail(
      `sinusoids of size ${size} have one wavelength, for which RETURNN divides by zero`,
      "Give it a size of at least 4.",
    );
}

export const positionalEncoding = operation<{ position: Node; dim: Dim }>(
  "positionalEncoding",
  { position: "always" },
  (run, { position, dim }) => sinusoids(run.get(position), dim),
);

export interface RelativeEncodingFacts {
  /** The sequence that gives the queries' positions. */
  readonly of: Node;
  /** `Dim.singleStep` in a loop. */
  readonly queryAxis: Dim;
  readonly keyAxis: Dim;
  readonly dim: Dim;
  readonly clipping: number;
  /** Set where the net names the two axes: the key position of the first query. */
  readonly queryOffset?: number;
  /** Nodes that give the lengths of named axes. */
  readonly holders?: readonly Node[];
  /** Without it, the table holds sinusoids. */
  readonly table?: Variable;
}

export const relativeEncoding = operation<RelativeEncodingFacts>(
  "relativeEncoding",
  { of: "always", holders: "always" },
  (run, { queryAxis, keyAxis, dim, clipping, table, queryOffset }, node) => {
    const loop = queryAxis === Dim.singleStep ? loopOf(run, node) : undefined;
    // Keys to come are included where their number is known, so that all steps have one shape.
    if (loop?.isAlongAxis) run.setLengths(keyAxis, run.lengths(loop.axis), run.size(loop.axis));
    else if (loop)
      run.setLengths(
        keyAxis,
        loop.endedRows.map(() => loop.step + 1),
      );
    const queries = loop?.step ?? run.positions(queryAxis).add(queryOffset ?? 0);
    const distance = run.positions(keyAxis).sub(queries);
    const index = distance.binary("maximum", -clipping).binary("minimum", clipping).add(clipping);
    if (!table) return sinusoids(index, dim);
    const rows = Dim.constant(2 * clipping + 1);
    return run.weightOver(table, rows, dim).gather(rows, index);
  },
);

const relativePositionalEncoding = layerClass({
  name: "relative_positional_encoding",
  becomes: "`nn.RelativePositionalEncoding`",
  options: {
    ...inputOptions,
    forward_weights_init: option.initializer.optional,
    clipping: option.size.or(16),
    fixed: option.flag.or(false),
    query_spatial_dim: option.any.optional,
    key_value_spatial_dim: option.any.optional,
    query_offset: option.integer.optional,
  },
  build(layer, options) {
    const { clipping, fixed, forward_weights_init: init } = options;
    const of = withoutDropout(layer.input());
    const dim = layer.outDim();
    if (fixed) requireTwoWavelengths(layer, dim);
    const axisOf = (key: "query_spatial_dim" | "key_value_spatial_dim"): Dim => {
      const spelling = options[key];
      if (spelling === undefined) return layer.timeOrStep(of);
      const axis = spelling instanceof DimTag ? layer.dim(spelling) : layer.axis(of, spelling, key);
      if (axis === layer.scope.loop?.axis && !of.data.has(axis)) return Dim.singleStep;
      return isKnown(layer, axis) ? axis : layer.refuse(key, "No layer before it has this dim.");
    };
    const [queryAxis, keys] = [axisOf("query_spatial_dim"), axisOf("key_value_spatial_dim")];
    const isStep = queryAxis === Dim.singleStep;
    const isPlain = keys === queryAxis && !options.query_offset;
    if (!isPlain && (isStep || keys === Dim.singleStep))
      layer.fail("along a loop's axis, its queries and keys must be the same frames");
    const keyAxis = isStep
      ? layer.newDim("spatial", null, "history")
      : keys === queryAxis
        ? queryAxis.copy("key")
        : keys;
    const table = fixed
      ? undefined
      : layer.variable("encoding_matrix", [2 * clipping + 1, dim], { init, role: "embedding" });
    const { resolver, frame } = layer.scope;
    const holders = [queryAxis, keys]
      .filter((axis) => axis.isDynamic && !of.data.has(axis))
      .flatMap((axis) => resolver.holderOf(axis, frame) ?? []);
    const queryOffset = isPlain ? undefined : (options.query_offset ?? 0);
    const facts = { of, queryAxis, keyAxis, dim, clipping, table, queryOffset, holders };
    const data = new Data({ dims: [...(isStep ? [] : [queryAxis]), keyAxis, dim] });
    return layer.add(relativeEncoding, facts, data);
  },
});

/** For an input of which only the shape is read, so that no mask is drawn in vain. */
function withoutDropout(x: Node): Node {
  return x.is(dropout) ? x.facts.x : x;
}

function positionsOf(layer: LayerBuilder, x: Node, spelling: Value | undefined): Node {
  const { loop } = layer.scope;
  const isStep =
    spelling instanceof DimTag && [Dim.singleStep, loop?.axis].includes(layer.dim(spelling));
  const axis = isStep ? Dim.singleStep : spelling ? layer.axis(x, spelling) : layer.timeOrStep(x);
  if (axis === Dim.singleStep) return layer.read(":i");
  return layer.add(
    range,
    { dim: axis, of: x },
    new Data({ dims: [axis], dtype: "int32", feature: null }),
  );
}

const positionalEncodingLayer = layerClass({
  name: "positional_encoding",
  becomes: "`nn.sinusoidalEncoding`",
  readsSourcesLazily: true,
  options: {
    ...inputOptions,
    axis: option.axes.optional,
    add_to_input: option.flag.or(false),
    constant: option.integer.or(-1),
    offset: option.layer.optional,
  },
  build(layer, options) {
    const input = layer.scope.loop && !layer.dict.get("from") ? layer.read(":i") : layer.input();
    const x = options.add_to_input ? input : withoutDropout(input);
    const dim = options.add_to_input ? layer.feature(x) : layer.outDim();
    requireTwoWavelengths(layer, dim);
    const { isFeatureNamed } = x.data;
    const data = options.add_to_input ? x.data : x.data.withFeature(dim).with({ isFeatureNamed });
    const start =
      options.constant < 0
        ? positionsOf(layer, x, options.axis)
        : layer.add(constant, { value: options.constant }, new Data({ dims: [], dtype: "int32" }));
    const offset =
      options.offset && conformed(layer, layer.read(options.offset, "offset"), data.without(dim));
    const position = offset ? applyBinary(layer, "add", start, offset) : start;
    const type = new Data({ dims: [...position.data.dims, dim], feature: dim });
    const signal = layer.add(positionalEncoding, { position, dim }, type);
    if (!options.add_to_input) return expanded(layer, signal, data);
    return viewed(layer, applyBinary(layer, "add", x, signal), data);
  },
});

export const positionalLayers = [relativePositionalEncoding, positionalEncodingLayer];
