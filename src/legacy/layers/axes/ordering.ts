// Layers that reorder or add axes, and leave the numbers alone.
import { Dict, DimTag, PairDict, type Value } from "../../../read/values";
import type { Data } from "../../graph/data";
import type { Dim } from "../../graph/dim";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { view } from "../../run/core-operations";
import { overDims } from "../sequence/lengths";
import { expand, viewed } from "./views";

/** The entries of a dict whose keys are axes. */
export function entriesOf(
  layer: LayerBuilder,
  value: Value | undefined,
  key: string,
): readonly (readonly [Value, Value])[] {
  if (value instanceof PairDict) return value.pairs;
  if (value instanceof Dict) return [...value];
  return value === undefined ? [] : layer.refuse(key, "It takes a dict by axis.");
}

function newAxisPlace(layer: LayerBuilder, data: Data, axis: number | string): number {
  const rank = data.dims.length;
  if (rank === 0) return 0;
  if (typeof axis === "number" && Math.abs(axis + 0.5) <= rank + 0.5) {
    return axis < 0 ? axis + rank + 1 : axis;
  }
  if (axis === "f" || axis === "feature") {
    return data.feature ? data.dims.indexOf(data.feature) + 1 : rank;
  }
  if (axis === "t" || axis === "time" || axis === "spatial")
    return data.sparseDim ? rank : rank - 1;
  return layer.refuse("axis", `It takes "F", "spatial", or a position up to ${rank}.`);
}

const expandDims = layerClass({
  name: "expand_dims",
  becomes: "`nn.expandDim`",
  options: { ...inputOptions, axis: option.axes, dim: option.any.or(1) },
  build(layer, options) {
    const axis =
      typeof options.axis === "number" ? options.axis : String(options.axis).toLowerCase();
    const x = layer.input(typeof axis === "number" ? 0 : undefined);
    const { dims, feature, sparseDim } = x.data;
    const place = newAxisPlace(layer, x.data, axis);
    const isFeature = !sparseDim && (axis === "f" || (!!feature && dims.indexOf(feature) === axis));
    const size = options.dim;
    const dim =
      size instanceof DimTag
        ? layer.dim(size)
        : Number.isInteger(size) && Number(size) > 0
          ? layer.newDim(
              isFeature ? "feature" : "spatial",
              Number(size),
              size === 1 ? "unit" : "copies",
              "expand_dims",
            )
          : layer.refuse("dim", "It takes a size or a dim tag.");
    const added = x.data.has(dim) ? dim.copy() : dim;
    const data = overDims(x.data, dims.toSpliced(place, 0, added));
    const isSpatial = typeof axis === "string" && !axis.startsWith("f");
    const time = data.time ?? (isSpatial && data.feature !== added ? added : undefined);
    const { resolver, frame } = layer.scope;
    const holder = dim.isDynamic ? resolver.holderOf(dim, frame) : undefined;
    const source = holder ? layer.add(view, { x, alsoComputes: [holder] }, x.data) : x;
    return layer.add(expand, { x: source, dims: [added] }, data.with({ time }));
  },
});

const swapAxes = layerClass({
  name: "swap_axes",
  becomes: "nothing: axes have no order",
  options: { ...inputOptions, axis1: option.axes, axis2: option.axes },
  build(layer, { axis1, axis2 }) {
    const x = layer.input();
    const [first, second] = [layer.axis(x, axis1, "axis1"), layer.axis(x, axis2, "axis2")];
    const dims = x.data.dims.map((dim) => (dim === first ? second : dim === second ? first : dim));
    return viewed(layer, x, overDims(x.data, dims));
  },
});

const transpose = layerClass({
  name: "transpose",
  becomes: "nothing: axes have no order",
  options: { ...inputOptions, perm: option.any },
  build(layer, { perm }) {
    const x = layer.input();
    const entries = Array.isArray(perm) ? [...perm.entries()] : entriesOf(layer, perm, "perm");
    const moves = new Map(
      entries.map(([place, source]) => [
        layer.axis(x, place, "perm"),
        layer.axis(x, source, "perm"),
      ]),
    );
    const moved = new Set(moves.values());
    if (moved.size !== entries.length) layer.refuse("perm", "It names an axis twice.");
    const rest = x.data.dims.filter((dim) => !moved.has(dim));
    const dims = x.data.dims.map((dim) => moves.get(dim) ?? (rest.shift() as Dim));
    return viewed(layer, x, x.data.with({ dims, isFeatureNamed: false }));
  },
});

const identity = layerClass({
  name: "identity",
  becomes: "nothing",
  options: { control_dependencies: option.layer.list.or([]) },
  build(layer, { control_dependencies: names }) {
    const [x] = layer.sources(1);
    const alsoComputes = names.map((name) => layer.read(name, "control_dependencies"));
    return layer.add(view, { x, alsoComputes }, x.data);
  },
});

const source = layerClass({
  name: "source",
  becomes: "an argument of the model",
  defaultSources: [],
  options: { data_key: option.text.optional },
  build(layer, { data_key }) {
    const x = layer.read(data_key ? `data:${data_key}` : "data", "data_key");
    return viewed(layer, x, x.data);
  },
});

export const axisLayers = [expandDims, swapAxes, transpose, identity, source];
