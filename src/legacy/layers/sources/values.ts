// Layers that read no other layer.
import { tf } from "../../../backend";
import { DimTag, NumericArray, type Value } from "../../../read/values";
import { Data, type DType } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { readDType } from "../../resolve/extern-data";
import { layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { variableValue } from "../../run/core-operations";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";
import { expanded } from "../axes/views";
import { distributionOf } from "./initial-values";

export interface ConstantFacts {
  readonly value: number | boolean;
  /** Nodes that give the lengths of its dims. */
  readonly holders?: readonly Node[];
}

/** One value everywhere. */
export const constant = operation<ConstantFacts>(
  "constant",
  { holders: "always" },
  (_, { value }, node) => Tagged.scalar(value, node.data.dtype),
);

/** Values written out, in row-major order. */
export const array = operation<{ values: readonly number[] }>(
  "array",
  {},
  (_, { values }, { data }) => {
    const shape = data.dims.map((dim) => dim.fixedSize);
    return new Tagged(tf.tensor([...values], shape, data.dtype), data.dims);
  },
);

/** Each sequence's length. */
export const length = operation<{ dim: Dim; of: Node }>(
  "length",
  { of: "always" },
  (run, { dim }) => run.perRow(run.lengths(dim)),
);

/** The padded size of a dim. */
export const dimValue = operation<{ dim: Dim; of: Node }>(
  "dimValue",
  { of: "always" },
  (run, { dim }) => Tagged.scalar(run.size(dim), "int32"),
);

/** 0, 1, 2 … along a dim. */
export const range = operation<{ dim: Dim; of?: Node }>("range", { of: "always" }, (run, { dim }) =>
  run.positions(dim),
);

export function lengthOf(layer: LayerBuilder, of: Node, dim: Dim): Node {
  return layer.add(
    length,
    { dim, of },
    new Data({ dims: [of.data.batch ?? Dim.batch], dtype: "int32" }),
  );
}

export function dtypeOption(layer: LayerBuilder, name: Value, key = "dtype"): DType {
  return readDType(name) ?? layer.refuse(key, "Floats, integers and bool are.");
}

/** The dims of a `shape` option. A dim that stands twice is a copy the second time. */
export function shapeDims(layer: LayerBuilder, shape: readonly Value[]): Dim[] {
  const dims = shape.map((extent, index) => {
    if (extent instanceof DimTag) return layer.dim(extent);
    if (!Number.isInteger(extent)) return layer.refuse("shape", "It takes sizes and dim tags.");
    const isLast = index === shape.length - 1;
    const role = isLast ? undefined : index === 0 ? "rows" : "inner";
    return layer.newDim(isLast ? "feature" : "spatial", Number(extent), role, `static:${index}`);
  });
  return dims.map((dim, index) => (dims.indexOf(dim) < index ? dim.copy() : dim));
}

/** The option `value` as a number, or as one number for each place along the last axis of `x`. */
export function valueBeside(layer: LayerBuilder, value: Value, x: Node | undefined): Node | number {
  if (typeof value === "number" || typeof value === "boolean") return Number(value);
  const isVector = value instanceof NumericArray && value.shape.length === 1;
  const values = isVector ? [...value.values] : Array.isArray(value) ? value : [];
  const last = x?.data.dims.at(-1);
  if (!x || last?.size !== values.length || !values.every((item) => typeof item === "number"))
    return layer.refuse("value", "It takes a number, a bool, or a number for each feature.");
  return layer.add(array, { values }, new Data({ dims: [last], dtype: x.data.dtype }));
}

const constantLayer = layerClass({
  name: "constant",
  becomes: "`nn.constant`",
  defaultSources: [],
  options: {
    value: option.any.optional,
    shape: option.any.list.optional,
    dtype: option.text.optional,
    with_batch_dim: option.flag.or(false),
    sparse_dim: option.dim.optional,
    feature_dim: option.dim.optional,
    shape_deps: option.layer.list.or([]),
  },
  build(layer, { value, shape, dtype, with_batch_dim, sparse_dim, feature_dim, shape_deps }) {
    const holders = shape_deps.map((reference) => layer.read(reference, "shape_deps"));
    const isFloat = value === undefined || layer.dict.floatKeys.has("value");
    const natural =
      value instanceof NumericArray
        ? value.dtype
        : typeof value === "boolean"
          ? "bool"
          : Number.isInteger(value) && !isFloat
            ? "int32"
            : "float32";
    const data = new Data({
      dims: shapeDims(layer, shape ?? (value instanceof NumericArray ? value.shape : [])),
      dtype: dtypeOption(layer, dtype ?? natural),
      sparseDim: sparse_dim && layer.dim(sparse_dim),
      feature: feature_dim && layer.dim(feature_dim),
    });
    const batched = with_batch_dim && !data.has(Dim.batch) ? data.inserting(Dim.batch) : data;
    if (value instanceof NumericArray) {
      return expanded(layer, layer.add(array, { values: value.values }, data), batched);
    }
    if (value !== undefined && typeof value !== "number" && typeof value !== "boolean") {
      return layer.refuse("value", "A number, a bool or a NumPy array is.");
    }
    const scalar = data.dtype === "bool" ? Boolean(value) : Number(value ?? 0);
    return layer.add(constant, { value: scalar, holders }, batched);
  },
});

const variableLayer = layerClass({
  name: "variable",
  becomes: "`nn.Parameter`",
  defaultSources: [],
  options: {
    shape: option.any.list,
    dtype: option.refused("parameters are floats", "float32"),
    add_batch_axis: option.flag.or(false),
    add_time_axis: option.flag.or(false),
    // These two are read in src/loading.
    saveable: option.onByDefault,
    non_critical_for_restore: option.any.optional,
    init: option.initializer.or(0),
    init_by_layer: option.layer.optional,
    param_name: option.text.optional,
  },
  build(layer, { shape, add_batch_axis, add_time_axis, init, init_by_layer, param_name }) {
    const start =
      init_by_layer === undefined ? undefined : distributionOf(layer.scope, init_by_layer);
    if (init_by_layer !== undefined && !start) {
      const hint =
        "Only constant and random layers with fixed settings are. Set its initial value in the model.";
      layer.notice("init_by_layer is not carried over: it starts at zero", hint);
    }
    const dims = shapeDims(layer, shape);
    const variable = layer.variable(param_name ?? layer.name, dims, { init });
    if (start) variable.initializer = start;
    else if (init_by_layer !== undefined) variable.isStartUnknown = true;
    const node = layer.add(variableValue, { variable }, new Data({ dims }));
    const batch = add_batch_axis ? [Dim.batch] : [];
    const time = add_time_axis ? [layer.newDim("spatial", 1, "time", "dummy-time")] : [];
    if (batch.length + time.length === 0) return node;
    return expanded(layer, node, new Data({ dims: [...batch, ...time, ...dims] }));
  },
});

export const sourceLayers = [constantLayer, variableLayer];
