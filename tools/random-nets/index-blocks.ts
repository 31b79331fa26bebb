// Blocks that make labels or positions from a sequence, and use them on it.
import type { Blocks, Draft, Signal } from "./draft";

const plainReduce = { keep_dims: undefined, use_time_mask: undefined, dropout: undefined };
const noDropout = { dropout: undefined };

/** For each frame, one of `count` labels. */
function labelsOf(draft: Draft, x: Signal, count: number): Signal {
  const scores = draft.project(x, count, { activation: undefined });
  return draft.apply("reduce", scores, { mode: "argmax", axis: "F", ...plainReduce }, count);
}

/** For each sequence, a position in its first half. */
function positionIn(draft: Draft, x: Signal): string {
  const length = draft.add("length", x.name, { add_time_axis: undefined });
  const formula = draft.dice.oneOf("source(0) // 2", "source(0) // 3");
  return draft.add("eval", length, { eval: formula, activation: undefined, with_bias: undefined });
}

function windowIn(draft: Draft, x: Signal): Record<string, unknown> {
  const position = positionIn(draft, x);
  return draft.dice.oneOf({ start: position }, { window_start: position, window_size: 3 });
}

export const indexBlocks: Blocks = {
  editLabels(draft, x) {
    const { dice } = draft;
    const [className, options] = dice.oneOf(
      ["prefix_in_time", { prefix: 1, repeat: dice.maybe(2) }],
      ["postfix_in_time", { postfix: 2 }],
      ["shift_axis", { axis: "T", amount: dice.oneOf(1, -1), pad_value: 1 }],
      ["pad", { axes: "T", padding: [1, dice.between(0, 1)], value: 2, mode: undefined }],
      ["slice", { axis: "T", slice_start: 1, slice_step: dice.maybe(2) }],
    );
    const edited = draft.resample(className, labelsOf(draft, x, 4), { ...options, ...noDropout });
    return draft.project(edited, undefined, noDropout);
  },
  gatherFrames(draft, x) {
    const other = draft.resample("slice", x, { axis: "T", slice_step: 2 });
    const labels = draft.reinterpret(labelsOf(draft, other, 3), { set_sparse: false });
    return { ...draft.apply("gather", x, { axis: "T", position: labels.name }), time: other.time };
  },
  sliceFromPosition(draft, x) {
    const options = { start: positionIn(draft, x), size: draft.dice.oneOf(3, null) };
    return draft.resample("slice_nd", x, options);
  },
  softmaxInWindow: (draft, x) =>
    draft.apply("softmax_over_spatial", x, {
      ...windowIn(draft, x),
      log_space: undefined,
      use_time_mask: undefined,
    }),
  maskWindow: (draft, x) =>
    draft.apply("seq_len_mask", x, { ...windowIn(draft, x), mask_value: 0.5 }),
  crossEntropy(draft, x) {
    const targets = labelsOf(draft, x, 4).name;
    const logits = draft.project(x, 4).name;
    const loss = draft.add("sparse_softmax_cross_entropy_with_logits", undefined, {
      logits,
      targets,
    });
    return { ...x, name: draft.add("combine", [x.name, loss], { kind: "add", with_bias: false }) };
  },
  packed(draft, x) {
    const frames = draft.apply("flatten_batch", x, { batch_major: undefined });
    const changed = draft.project(frames);
    return draft.resample("unflatten_batch", changed, {});
  },
  framesAsBatch(draft, x) {
    const base = draft.apply("copy", x);
    const frames = draft.apply("merge_dims", base, { axes: ["B", "T"], keep_order: true });
    return draft.apply("split_batch_time", draft.project(frames), { base: base.name });
  },
  weightedWindow(draft, x) {
    const window_dim = draft.dim("spatial", 3);
    const sliding = { window_dim, padding: undefined, _use_opt_dim_order: undefined };
    const options = { axes: [window_dim], padding: undefined, keep_dims: false };
    return draft.apply("weighted_sum", draft.apply("window", x, sliding), options);
  },
};
