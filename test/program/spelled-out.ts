// Builds dicts as a program would: each module is a subnetwork of variables and arithmetic.
import type { Layers } from "./support";

export const dim = (name: string) => ({ $dim: name });

export const dims = {
  time: { kind: "spatial", size: null, name: "time" },
  keys: { kind: "spatial", size: null, name: "time:kv" },
  model: { kind: "feature", size: 4, name: "model" },
  square: { kind: "feature", size: 4, name: "model", match_priority: 1, same_as: "model" },
  hidden: { kind: "feature", size: 6, name: "hidden" },
  vocab: { kind: "feature", size: 5, name: "vocab" },
  heads: { kind: "spatial", size: 2, name: "heads" },
  head: { kind: "feature", size: 2, name: "head" },
  qkv: { kind: "feature", size: 12, name: "qkv" },
  perHead: { kind: "feature", size: 6, name: "per-head" },
  waves: { kind: "feature", size: 2, name: "waves" },
  early: { kind: "spatial", size: null, name: "early" },
  distance: { kind: "spatial", size: null, name: "distance" },
  padded: { kind: "spatial", size: null, name: "padded" },
};
type DimName = keyof typeof dims;

export const config = {
  behavior_version: 16,
  dims,
  extern_data: {
    data: { dims: [dim("batch"), dim("time"), dim("model")] },
    classes: { dims: [dim("batch"), dim("time")], sparse_dim: dim("vocab"), dtype: "int32" },
  },
};

export const copy = (from: string) => ({ class: "copy", from });
export const combine = (kind: string, ...from: string[]) => ({ class: "combine", kind, from });
export const apply = (activation: string, from: string) => ({
  class: "activation",
  activation,
  from,
});
export const formula = (code: string, from: string) => ({ class: "eval", eval: code, from });
export const dot = (reduce: DimName, ...from: string[]) => ({
  class: "dot",
  from,
  reduce: dim(reduce),
});
export const subnetwork = (layers: Layers) => ({
  class: "subnetwork",
  from: [],
  subnetwork: layers,
});

export function variable(shape: DimName[], more = {}) {
  return { class: "variable", shape: shape.map(dim), param_name: "param", ...more };
}

export function matrix(shape: [DimName, DimName], more = {}) {
  const limit = Math.sqrt(6 / (dims[shape[0]].size! + dims[shape[1]].size!));
  return variable(shape, { init: `random_uniform_initializer(${-limit}, ${limit})`, ...more });
}

export function projection(from: string, shape: [DimName, DimName], more = {}) {
  return subnetwork({
    w: matrix(shape, more),
    b: variable([shape[1]]),
    product: dot(shape[0] === "square" ? "model" : shape[0], `base:${from}`, "w"),
    output: combine("add", "product", "b"),
  });
}

export function normalization(from: string, changes: Layers = {}) {
  const mean = (of: string) => ({ class: "reduce", mode: "mean", axis: dim("model"), from: of });
  return subnetwork({
    mean: mean(`base:${from}`),
    squares: combine("squared_difference", `base:${from}`, "mean"),
    variance: mean("squares"),
    safe: formula("source(0) + 1e-5", "variance"),
    factor: apply("rsqrt", "safe"),
    centered: combine("sub", `base:${from}`, "mean"),
    unit: combine("mul", "centered", "factor"),
    g: variable(["model"], { init: 1 }),
    b: variable(["model"]),
    scaled: combine("mul", "g", "unit"),
    output: combine("add", "scaled", "b"),
    ...changes,
  });
}

const asKeys = (from: string) => ({
  class: "reinterpret_data",
  from,
  set_dim_tags: { $dict: [[dim("time"), dim("keys")]] },
});

export function attention(from: string, changes: Layers = {}) {
  return subnetwork({
    qkv: projection(`base:${from}`, ["model", "qkv"], { L2: 0.01 }),
    heads: {
      class: "split_dims",
      from: "qkv",
      axis: dim("qkv"),
      dims: [dim("heads"), dim("perHead")],
    },
    parts: {
      class: "split",
      from: "heads",
      axis: dim("perHead"),
      out_dims: Array(3).fill(dim("head")),
    },
    k: asKeys("parts/1"),
    v: asKeys("parts/2"),
    raw: dot("head", "parts/0", "k"),
    energy: formula(`source(0) * ${2 ** -0.5}`, "raw"),
    weights: { class: "softmax_over_spatial", from: "energy", axis: dim("keys") },
    dropped: { class: "dropout", from: "weights", dropout: 0.1, dropout_axis: dim("keys") },
    att: dot("keys", "dropped", "v"),
    joined: {
      class: "merge_dims",
      from: "att",
      axes: [dim("heads"), dim("head")],
      out_dim: dim("model"),
    },
    output: projection("joined", ["square", "model"]),
    ...changes,
  });
}

/** The layers that make `attention` causal, for one step of a loop. */
export const causal: Layers = {
  k: { class: "cum_concat", from: "parts/1", out_spatial_dim: dim("keys") },
  v: { class: "cum_concat", from: "parts/2", out_spatial_dim: dim("keys") },
};

/** The layers that make `attention` relative. With a `shift`, the distances are off by that much. */
export function relative(from: string, shift = 0): Layers {
  const range = (axis: DimName, of: string[]) => ({
    class: "range_in_axis",
    from: of,
    axis: dim(axis),
  });
  const reshape = (of: string, before: DimName[], after: DimName[]) => ({
    class: "reshape",
    from: of,
    in_dims: before.map(dim),
    out_dims: after.map(dim),
  });
  const broadcast = { allow_broadcast_all_sources: true };
  return {
    lengths: { class: "length", from: `base:${from}`, axis: dim("time") },
    longest: { class: "reduce", mode: "max", axis: dim("batch"), from: "lengths" },
    before: formula("source(0) - 1", "longest"),
    count: combine("add", "before", "longest"),
    places: { class: "range_from_length", from: "count", out_spatial_dim: dim("distance") },
    middle: formula(`source(0) + ${shift}`, "before"),
    distances: combine("sub", "places", "middle"),
    real: { class: "cast", from: "distances", dtype: "float32" },
    numbers: { ...range("waves", []), dtype: "float32" },
    logs: formula(`source(0) * ${-Math.log(1e4) / 2}`, "numbers"),
    rates: apply("exp", "logs"),
    angles: { ...combine("mul", "real", "rates"), ...broadcast },
    later: formula(`source(0) + ${Math.PI / 2}`, "angles"),
    both: {
      class: "concat",
      from: ["angles", "later"].map((each) => [each, dim("waves")]),
      out_dim: dim("model"),
    },
    table: apply("sin", "both"),
    w: matrix(["square", "model"]),
    projected: dot("model", "table", "w"),
    byHead: {
      class: "split_dims",
      from: "projected",
      axis: dim("model"),
      dims: [dim("heads"), dim("head")],
    },
    u: matrix(["heads", "head"]),
    p: matrix(["heads", "head"]),
    qu: combine("add", "parts/0", "u"),
    qp: combine("add", "parts/0", "p"),
    content: dot("head", "qu", "k"),
    position: dot("head", "qp", "byHead"),
    wide: {
      class: "pad",
      from: "position",
      axes: [dim("distance")],
      padding: [[1, 0]],
      out_dims: [dim("padded")],
      handle_dynamic_dims: false,
    },
    turned: reshape("wide", ["time", "padded"], ["padded", "time"]),
    cut: {
      class: "slice",
      from: "turned",
      axis: dim("padded"),
      slice_start: 1,
      out_dim: dim("distance"),
    },
    rows: reshape("cut", ["distance", "time"], ["time", "distance"]),
    near: {
      class: "slice_nd",
      from: "rows",
      axis: dim("distance"),
      size: dim("keys"),
      out_spatial_dim: dim("keys"),
    },
    raw: combine("add", "content", "near"),
  };
}
