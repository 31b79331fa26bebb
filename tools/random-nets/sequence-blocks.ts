// Blocks that read a whole sequence.
import type { Blocks, Draft, Signal } from "./draft";
import { batchNormOptions, dotOptions } from "./frame-blocks";

const interpolations = ["nn", "linear", "cubic"].map((kind) => ({ kind, fill_value: undefined }));
const asGiven = { with_bias: undefined };

/** Adds a value without features to each frame. */
function addTo(draft: Draft, x: Signal, other: string): Signal {
  return { ...x, name: draft.add("combine", [x.name, other], { kind: "add", ...asGiven }) };
}

function mergeIntoFeatures(draft: Draft, x: Signal, axis: unknown, size: number): Signal {
  const options = { axes: [axis, "F"], keep_order: true };
  return draft.apply("merge_dims", x, options, size * x.width);
}

export const sequenceBlocks: Blocks = {
  conv(draft, x) {
    const { dice } = draft;
    const [padding, strides] = [dice.oneOf("same", "same", "valid"), dice.maybe(1, 2, 3)];
    const groups = x.width % 2 === 0 ? dice.maybe(2) : undefined;
    const options = {
      ...{ filter_size: [dice.between(1, 4)], padding, strides, groups, n_out: 4 },
      dilation_rate: (strides ?? 1) === 1 ? dice.maybe(2) : undefined,
      input_add_feature_dim: undefined,
    };
    const keepsTime = padding === "same" && (strides ?? 1) === 1;
    return draft[keepsTime ? "apply" : "resample"]("conv", x, options, 4);
  },
  pool(draft, x) {
    const { dice } = draft;
    const [padding, strides] = [dice.maybe("same", "valid"), dice.maybe(1, 2)];
    // RETURNN cannot mask for an average.
    const mode = dice.oneOf({ mode: "max" }, { mode: "avg", use_time_mask: undefined });
    return draft.resample("pool", x, {
      ...mode,
      pool_size: [dice.between(2, 3)],
      padding,
      strides,
    });
  },
  image(draft, x) {
    const { dice, version } = draft;
    const axesOf = (height: number): string[] | undefined =>
      version >= 8 || dice.chance(0.3) ? ["T", `dim:${height}`] : undefined;
    const isSplit = version >= 8 || dice.chance(0.5);
    const wide = draft.fit(x, 6);
    const splitting = { axis: "F", dims: [-1, 1], pad_to_multiples: undefined };
    const source = isSplit ? draft.apply("split_dims", wide, splitting) : wide;
    const [padding, stride] = [dice.oneOf("same", "valid"), dice.oneOf(1, 2)];
    let image = draft.resample("conv", source, {
      ...{ filter_size: [dice.between(1, 3), 2], strides: [dice.between(1, 2), stride], padding },
      ...{ n_out: 4, input_add_feature_dim: !isSplit || undefined },
      in_spatial_dims: isSplit ? axesOf(6) : undefined,
    });
    let height = Math.ceil((padding === "same" ? 6 : 5) / stride);
    if (dice.chance(0.3)) image = draft.apply("batch_norm", image, batchNormOptions(draft, x));
    if (dice.chance(0.5)) {
      image = draft.resample("pool", image, {
        ...{ pool_size: [dice.between(1, 2), 2], padding: "same" },
        ...{ in_spatial_dims: axesOf(height), use_time_mask: undefined },
      });
      height = Math.ceil(height / 2);
    }
    const ordered = { axes: [`dim:${height}`, "dim:4"], keep_order: true };
    const options = version < 6 ? { axes: "static", keep_order: undefined } : ordered;
    return draft.apply("merge_dims", image, options, 4 * height);
  },
  transposedConv(draft, x) {
    const { dice } = draft;
    const options = { filter_size: [dice.between(2, 3)], strides: dice.maybe([1], [2]), n_out: 3 };
    return draft.resample("transposed_conv", x, options, 3);
  },
  slice(draft, x) {
    const { dice } = draft;
    const options = { slice_start: dice.maybe(1, 2), slice_end: dice.maybe(-1, 7) };
    return draft.resample("slice", x, { axis: "T", ...options, slice_step: dice.maybe(2, 3) });
  },
  sliceNd(draft, x) {
    const options = { start: draft.dice.between(0, 2), size: draft.dim("spatial", 3), axis: "T" };
    const part = draft.add("slice_nd", x.name, options);
    const sum = { mode: "sum", axis: options.size, keep_dims: undefined, use_time_mask: undefined };
    return addTo(draft, x, draft.add("reduce", part, sum));
  },
  pad(draft, x) {
    const { dice } = draft;
    const padding = [dice.between(0, 2), dice.between(0, 2)];
    const mode = dice.chance(0.25) ? dice.oneOf("reflect", "symmetric", "replication") : undefined;
    return draft.resample("pad", x, { axes: "T", padding, mode, value: dice.maybe(0.5) });
  },
  prefix: (draft, x) =>
    draft.resample("prefix_in_time", x, {
      prefix: draft.dice.maybe(1),
      repeat: draft.dice.maybe(2),
    }),
  postfix: (draft, x) =>
    draft.resample("postfix_in_time", x, {
      postfix: draft.dice.maybe(1.5),
      repeat: draft.dice.maybe(2),
    }),
  shift: (draft, x) =>
    draft.resample("shift_axis", x, { axis: "T", amount: draft.dice.oneOf(-2, -1, 1, 2) }),
  window(draft, x) {
    const { dice } = draft;
    const size = dice.between(2, 4);
    const window_dim = draft.dim("spatial", size);
    const side = dice.maybe({ window_left: 0 }, { window_right: 0 }, { window_left: 1 });
    const options = {
      window_dim,
      ...side,
      ...(side && { padding: undefined }),
      stride: dice.maybe(2),
      _use_opt_dim_order: undefined,
    };
    const windows = draft.resample("window", x, options);
    if (dice.chance(0.5)) return mergeIntoFeatures(draft, windows, window_dim, size);
    const mode = dice.oneOf("max", "mean");
    return draft.apply("reduce", windows, { axis: window_dim, mode, keep_dims: undefined });
  },
  resize: (draft, x) =>
    draft.resample("resize", x, {
      axis: "T",
      factor: 2,
      ...draft.dice.oneOf({ kind: "fill", fill_value: 0.5 }, ...interpolations),
    }),
  repeat(draft, x) {
    if (draft.dice.chance(0.5)) return draft.resample("repeat", x, { repetitions: 2, axis: "T" });
    const counts = draft.add("switch", undefined, {
      condition: draft.mask(x),
      true_from: 2,
      false_from: draft.dice.between(0, 1),
    });
    return draft.resample("repeat", x, { repetitions: counts, axis: "T" });
  },
  stackFrames(draft, x) {
    const dims = [-1, 2];
    const pairs = draft.resample("split_dims", draft.fit(x, 3), {
      ...{ axis: "T", dims },
      pad_to_multiples: draft.dice.maybe(true),
    });
    return mergeIntoFeatures(draft, pairs, "dim:2", 2);
  },
  unstackFrames(draft, x) {
    const pairs = draft.apply("split_dims", draft.fit(x, 6), {
      axis: "F",
      dims: [2, 3],
      pad_to_multiples: undefined,
    });
    return draft.resample("merge_dims", pairs, { axes: ["T", "dim:2"], keep_order: true }, 3);
  },
  summary(draft, x) {
    const mode = draft.dice.oneOf("max", "min", "sum", "mean", "logsumexp");
    const name = draft.add("reduce", x.name, { axis: "T", mode, keep_dims: undefined });
    return addTo(draft, x, draft.offer({ name, width: x.width }).name);
  },
  oneFrame(draft, x) {
    const length = draft.add("length", x.name, { add_time_axis: undefined });
    const position = draft.add("eval", length, {
      ...{ eval: draft.dice.oneOf("source(0) - 1", "source(0) // 2"), ...asGiven },
      activation: undefined,
    });
    const name = draft.add("gather", x.name, { axis: "T", position });
    return addTo(draft, x, draft.offer({ name, width: x.width }).name);
  },
  position(draft, x) {
    const options = { axis: "T", dtype: "float32", sparse: undefined };
    const steps = draft.add("range_in_axis", x.name, options);
    return addTo(draft, x, draft.add("activation", steps, { activation: "sin" }));
  },
  softmaxOverTime: (draft, x) => draft.apply("softmax_over_spatial", x, { log_space: undefined }),
  maskPadding: (draft, x) =>
    draft.apply("seq_len_mask", x, { mask_value: draft.dice.oneOf(0.5, -1.5) }),
  cumsum: (draft, x) => draft.apply("cumsum", x),
  reorder(draft, x) {
    const major = draft.dice.oneOf("enforce_batch_major", "enforce_time_major");
    return draft.dice.chance(0.5)
      ? draft.reinterpret(x, { [major]: true })
      : draft.apply("swap_axes", x, { axis1: "T", axis2: draft.dice.oneOf("F", "B") });
  },
  inChunks(draft, x) {
    const options = { chunk_size: draft.dice.between(3, 5), chunk_step: draft.dice.between(2, 3) };
    const chunks = draft.apply("time_chunking", x, options);
    return draft.resample("time_unchunking", draft.project(chunks, x.width), {
      chunking_layer: chunks.name,
    });
  },
  selfAttention(draft, x) {
    const num_heads = draft.dice.between(1, 2);
    const key_shift = draft.dice.chance(0.4)
      ? draft.add("relative_positional_encoding", x.name, { n_out: 4 })
      : undefined;
    return draft.apply(
      "self_attention",
      x,
      { num_heads, total_key_dim: 4 * num_heads, n_out: 6, key_shift },
      6,
    );
  },
  attentionByHand(draft, x) {
    const [feature, keyTime] = [draft.dim("feature", 3), draft.dim("spatial", null)];
    const [query, key] = [0, 1].map(() => draft.add("linear", x.name, { out_dim: feature }));
    const keys = draft.reinterpret({ ...x, name: key }, { set_dim_tags: { T: keyTime } }).name;
    const plain = dotOptions(draft);
    const energy = draft.add("dot", [query, keys], { reduce: feature, ...plain });
    const weights = draft.add("softmax_over_spatial", energy, { axis: keyTime, log_space: false });
    return {
      ...x,
      name: draft.add("dot", [weights, keys], { reduce: keyTime, ...plain }),
      width: 3,
    };
  },
  someFrames(draft, x) {
    const mask = draft.mask(x);
    const unit = draft.dice.chance(0.5)
      ? draft.dict("linear", "data", { n_out: 3 })
      : { class: "rec", from: "data", unit: "nativelstm2", n_out: 3 };
    return draft.resample("masked_computation", x, { mask, unit }, 3);
  },
};
