// Blocks that work on each frame, so that they fit a sequence, a loop's step and a summary alike.
import type { Blocks, Draft, Signal } from "./draft";
import { activations, type Options } from "./options";

const formulas = [
  "0.5 * source(0) - tf.tanh(source(1))",
  "tf.maximum(source(0), source(1)) / 3",
  "tf.where(source(0) > 0.1, source(0), 0.2 * source(0)) + source(1)",
  "tf.clip_by_value(source(0), -0.3, 0.4) * source(1)",
  "tf.sqrt(tf.square(source(0)) + 1) - tf.nn.relu(source(1))",
  "safe_log(tf.sigmoid(source(0))) + scale * source(1) ** 2",
];

export function batchNormOptions({ dice, version, isInLoop }: Draft, x: Signal): Options {
  // Statistics that move outside training are refused in a loop, so those nets are kept few.
  const isSteady = isInLoop && dice.forPurpose(x.name).chance(0.8);
  const steady = isSteady && { update_sample_only_in_training: true, force_sample: undefined };
  if (!x.time) return { masked_time: false, ...steady };
  return { masked_time: version >= 12 ? dice.chance(0.5) : dice.maybe(true, false) };
}

export function dotOptions({ version }: Draft): Options {
  return { add_var2_if_empty: undefined, ...(version < 3 && { var1: "auto", var2: "auto" }) };
}

/** Splits the features in two axes. The outer has a size that no other axis has. */
function inGroups(draft: Draft, x: Signal): { name: string; axis: string; inner: number } {
  const inner = draft.dice.oneOf(2, 4);
  const dims = draft.dice.oneOf([3, inner], [-1, inner], [3, -1]);
  const name = draft.add("split_dims", draft.fit(x, 3 * inner).name, {
    axis: "F",
    dims,
    pad_to_multiples: undefined,
  });
  return { name, axis: "dim:3", inner };
}

const withTwo = (draft: Draft, x: Signal): string[] => {
  const names = [x.name, draft.fit(draft.partner(x, true), x.width).name];
  return draft.dice.chance(0.5) ? names : names.reverse();
};

export const frameBlocks: Blocks = {
  linear(draft, x) {
    const { dice } = draft;
    const width = draft.anyWidth();
    const size = dice.chance(0.15) ? { out_dim: draft.dim("feature", width) } : { n_out: width };
    const from = dice.chance(0.6) ? [x.name, draft.partner(x, true).name] : x.name;
    const className = dice.oneOf("linear", "linear", "softmax", "forward");
    const training = { L2: dice.maybe(0.01), trainable: dice.chance(0.1) ? false : undefined };
    return { ...x, name: draft.add(className, from, { ...size, ...training }), width };
  },
  activation: (draft, x) =>
    draft.apply("activation", x, { activation: draft.dice.pick(activations) }),
  passOn: (draft, x) => draft.apply(draft.dice.oneOf("copy", "dropout", "identity"), x),
  scaledGrad: (draft, x) => draft.apply("scaled_grad", x, { scale: draft.dice.oneOf(0, -0.5, 2) }),
  join(draft, x) {
    const other = draft.partner(x, true);
    const name = draft.dice.chance(0.6)
      ? draft.add("copy", [x.name, other.name])
      : draft.add(
          "concat",
          [x, other].map(({ name }) => [name, "F"]),
          { allow_broadcast: true, dropout: undefined },
        );
    return { ...x, name, width: x.width + other.width };
  },
  combine(draft, x) {
    const kind = draft.dice.oneOf(
      ...["add", "add", "sub", "mul", "average", "maximum", "minimum", "squared_difference"],
    );
    const with_bias = draft.dice.chance(0.05) || undefined;
    return { ...x, name: draft.add("combine", withTwo(draft, x), { kind, with_bias }) };
  },
  formula(draft, x) {
    const options = { eval: draft.dice.pick(formulas), eval_locals: { scale: 0.25 } };
    return {
      ...x,
      name: draft.add("eval", withTwo(draft, x), { ...options, with_bias: undefined }),
    };
  },
  choose(draft, x) {
    const { dice } = draft;
    const kind = dice.oneOf("greater", "less", "greater_equal");
    const condition = dice.chance(0.5)
      ? draft.mask(x)
      : draft.add("compare", x.name, { kind, value: 0.13 });
    const [true_from, false_from] = dice.chance(0.3) ? [x.name, 0.5] : withTwo(draft, x);
    return { ...x, name: draft.add("switch", undefined, { condition, true_from, false_from }) };
  },
  gate(draft, x) {
    const gate = draft.add("cast", draft.mask(x), { dtype: "float32", dropout: undefined });
    const options = { kind: draft.dice.oneOf("mul", "add"), with_bias: undefined };
    return { ...x, name: draft.add("combine", [x.name, gate], options) };
  },
  // Two values normalise to plus and minus one, whatever they were.
  layerNorm: (draft, x) => draft.apply("layer_norm", x.width > 2 ? x : draft.project(x, 4)),
  norm(draft, x) {
    const axes = x.time ? draft.dice.oneOf("F", "T", "TF", ["T", "F"]) : "F";
    return draft.apply("norm", x.width > 2 ? x : draft.project(x, 4), { axes });
  },
  batchNorm: (draft, x) => draft.apply("batch_norm", x, batchNormOptions(draft, x)),
  batchNormAsOption(draft, x) {
    const options = draft.dict("batch_norm", undefined, {
      ...batchNormOptions(draft, x),
      ...{ class: undefined, dropout: undefined },
    });
    const batch_norm = Object.keys(options).length > 0 ? options : true;
    return draft.dice.chance(0.7)
      ? draft.project(x, undefined, { batch_norm })
      : draft.apply(draft.dice.oneOf("copy", "layer_norm"), x, { batch_norm });
  },
  mathNorm(draft, x) {
    const options = { axes: x.time ? draft.dice.oneOf("F", "T") : "F", p: draft.dice.oneOf(1, 2) };
    const norm = draft.add("math_norm", x.name, { ...options, keep_dims: undefined });
    return {
      ...x,
      name: draft.add("combine", [x.name, norm], { kind: "sub", with_bias: undefined }),
    };
  },
  gating: (draft, x) => draft.apply("gating", draft.fit(x, 6), { activation: "tanh" }, 3),
  reduceOut(draft, x) {
    const num_pieces = draft.dice.oneOf(2, 3);
    return draft.apply("reduce_out", draft.fit(x, 6), { num_pieces }, 6 / num_pieces);
  },
  slice(draft, x) {
    const [slice_start, slice_end, slice_step, width] = draft.dice.oneOf(
      [1, undefined, undefined, 5],
      [undefined, -2, undefined, 4],
      [1, 6, 2, 3],
      [undefined, undefined, -1, 6],
      [2, 6, 3, 2],
    );
    const options = { axis: "F", slice_start, slice_end, slice_step };
    return draft.apply("slice", draft.fit(x, 6), options, width);
  },
  pad(draft, x) {
    const padding = [draft.dice.between(0, 1), draft.dice.between(0, 1)];
    const options = { axes: "F", padding, value: draft.dice.maybe(0.5) };
    return draft.apply("pad", x, options, x.width + padding[0] + padding[1]);
  },
  split(draft, x) {
    const isEven = draft.dice.chance(0.5);
    const options = isEven ? { num_splits: 2 } : { size_splits: [2, 4] };
    const { name } = draft.apply("split", draft.fit(x, 6), options);
    const from = [`${name}/1`, `${name}/0`];
    return { ...x, name: draft.add("copy", from), width: 6 };
  },
  reduceGroups(draft, x) {
    const { name, axis, inner } = inGroups(draft, x);
    const mode = draft.dice.oneOf("max", "min", "sum", "mean", "logsumexp");
    const options = { axis, mode, keep_dims: undefined };
    return { ...x, name: draft.add("reduce", name, options), width: inner };
  },
  workInGroups(draft, x) {
    const { dice } = draft;
    const { name, axis, inner } = inGroups(draft, x);
    const [className, options] = dice.oneOf(
      ["swap_axes", { axis1: axis, axis2: "F" }],
      ["linear", { n_out: inner }],
      ["norm", { axes: [axis, "F"] }],
      ["batch_norm", batchNormOptions(draft, x)],
      ["softmax_over_spatial", { axis, use_time_mask: undefined }],
      ["cumsum", { axis }],
      ["shift_axis", { axis, amount: dice.oneOf(1, -1), pad: true }],
      ["elemwise_prod", { axes: axis }],
    );
    const axes = dice.oneOf([axis, `dim:${inner}`], [`dim:${inner}`, axis]);
    const keep_order = draft.version < 6 ? dice.maybe(true, false) : undefined;
    const merged = draft.add("merge_dims", draft.add(className, name, options), {
      axes,
      keep_order,
    });
    return { ...x, name: merged, width: 3 * inner };
  },
  gatherGroup(draft, x) {
    const { name, axis, inner } = inGroups(draft, x);
    const scores = draft.project(x, 3, { activation: undefined }).name;
    const best = { mode: draft.dice.oneOf("argmax", "argmin"), axis: "F", keep_dims: undefined };
    const position = draft.add("reduce", scores, best);
    return { ...x, name: draft.add("gather", name, { axis, position }), width: inner };
  },
  embedBest(draft, x) {
    const scores = draft.project(x, 4, { activation: undefined });
    const best = { mode: "argmax", axis: "F", keep_dims: undefined };
    return draft.project(draft.apply("reduce", scores, best), undefined, { dropout: undefined });
  },
  topK(draft, x) {
    const scores = draft.project(x, 5, { activation: undefined });
    const k_dim = draft.dim("feature", 3);
    const best = draft.apply("top_k", scores, { axis: "F", k: 3, k_dim }, 3);
    return draft.reinterpret(best, { set_axes: { F: k_dim } });
  },
  stack(draft, x) {
    const tag = draft.dim("spatial", 2);
    const both = [x.name, draft.fit(draft.partner(x), x.width).name];
    const stacked = draft.add("stack", both, { out_spatial_dim: tag });
    const options = { axis: tag, mode: draft.dice.oneOf("max", "mean"), keep_dims: undefined };
    return { ...x, name: draft.add("reduce", stacked, options) };
  },
  expandAndSqueeze(draft, x) {
    const expanded = draft.apply("expand_dims", x, {
      axis: draft.dice.oneOf("spatial", "feature"),
    });
    return draft.apply("squeeze", expanded, { axis: "dim:1" });
  },
  tile: (draft, x) => draft.apply("tile", x, { multiples: { F: 2 } }, 2 * x.width),
  // RETURNN's needs a time axis.
  dct: (draft, x) =>
    x.time ? draft.apply("dct", x, { type: draft.dice.oneOf(2, 3) }) : draft.project(x),
  offset(draft, x) {
    const { dice } = draft;
    const tag = draft.dim("feature", 3);
    const tagged = draft.apply("linear", x, { out_dim: tag }, 3);
    const offset = dice.oneOf(
      () => draft.add("variable", undefined, { shape: [tag], add_time_axis: undefined }),
      () => draft.add("constant", undefined, { value: 0.75, shape: dice.maybe([tag]) }),
      () => draft.add("range_in_axis", tagged.name, { axis: "F", dtype: "float32", sparse: false }),
    )();
    const options = { kind: dice.oneOf("add", "mul"), with_bias: undefined };
    return { ...tagged, name: draft.add("combine", [tagged.name, offset], options) };
  },
  matrix(draft, x) {
    const [from, to] = [draft.dim("feature", 3), draft.dim("feature", 4)];
    const tagged = draft.apply("linear", x, { out_dim: from }, 3);
    const plain = { add_batch_axis: undefined, add_time_axis: undefined };
    const matrix = draft.add("variable", undefined, { shape: [from, to], ...plain });
    const options = { reduce: from, ...dotOptions(draft) };
    return { ...x, name: draft.add("dot", [tagged.name, matrix], options), width: 4 };
  },
  shared(draft, x) {
    const { dice } = draft;
    const plain = { with_bias: true, use_transposed_weights: undefined };
    const name_scope = dice.chance(0.3) ? `tied${draft.setup.layerCount}` : undefined;
    const first = draft.project(x, x.width, { ...plain, name_scope, L2: dice.maybe(0.1) });
    const reuse_params = dice.oneOf(
      first.name,
      { map: { W: { reuse_layer: first.name }, b: null } },
      { map: { W: { reuse_layer: first.name }, b: { reuse_layer: first.name } } },
      { reuse_layer: first.name },
    );
    const tie = name_scope ? { name_scope } : { reuse_params };
    return draft.project(first, x.width, { ...plain, ...tie, L2: dice.maybe(0.2) });
  },
};

/** Blocks with a net dict inside. */
export const nestingBlocks: Blocks = {
  subnetwork(draft, x) {
    const { dice } = draft;
    const inner = draft.inner();
    const isConcatenated = dice.chance(0.7);
    const last = inner.grow({ ...x, name: isConcatenated ? "data" : "data:0" }, dice.between(1, 2));
    inner.add("copy", last.name, {}, "output");
    const options = { subnetwork: inner.layers, concat_sources: isConcatenated && undefined };
    const name = draft.add("subnetwork", x.name, { ...options, dropout: undefined });
    const isReadInside = dice.chance(0.2) && last.name in inner.layers;
    return { ...last, name: isReadInside ? `${name}/${last.name}` : name };
  },
  cond(draft, x) {
    const branch = (): Options => draft.dict("linear", x.name, { n_out: x.width });
    const total = draft.add("reduce", x.name, {
      mode: "mean",
      axes: x.time ? ["B", "T", "F"] : ["B", "F"],
      keep_dims: undefined,
      use_time_mask: undefined,
    });
    const condition = draft.dice.chance(0.3)
      ? draft.add("train_flag", undefined)
      : draft.add("compare", total, { kind: "greater", value: 0.05 });
    const false_layer = draft.dice.chance(0.5) ? branch() : { class: "copy", from: x.name };
    return { ...x, name: draft.add("cond", [], { condition, true_layer: branch(), false_layer }) };
  },
};
