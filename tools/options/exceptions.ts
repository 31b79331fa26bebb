// The options for which the table takes less than a change of the result.

function byReason(
  groups: readonly (readonly [reason: string, ...ids: string[]])[],
): Map<string, string> {
  return new Map(groups.flatMap(([reason, ...ids]) => ids.map((id) => [id, reason] as const)));
}

export const withoutEvidence: ReadonlyMap<string, string> = byReason([
  [
    "RETURNN runs the class only on a GPU",
    "twod_lstm.pooling",
    "twod_lstm.forward_weights_init",
    "twod_lstm.recurrent_weights_init",
    "twod_lstm.bias_init",
  ],
  [
    "RETURNN fails with it",
    "eval.eval_for_output_loss",
    "combine.eval_for_output_loss",
    "random_state_init.algorithm",
  ],
  [
    "RETURNN failed with each value tried that means something other than the default",
    "layer.encapsulate",
    "cum_concat.axis",
    "remove.axis",
    "masked_computation.in_spatial_dim",
    "split_dims.pad_to_multiples",
  ],
  [
    "it only decides whether RETURNN accepts the net; a recorded net sets it",
    "layer.out_shape",
    "combine.allow_broadcast_all_sources",
    "compare.allow_broadcast_all_sources",
    "eval.allow_broadcast_all_sources",
    "forced_align.blank_included",
    "range.sparse",
    "range_from_length.sparse",
    "rec.unroll",
  ],
  [
    "it names the lengths that the merged batch has anyway; a recorded net sets it",
    "split_batch_time.base",
  ],
  ["it serves a change of the gradient that gets a notice", "synthetic_gradient.gradient"],
  [
    "the layer is purely random; a test holds its distribution against RETURNN's",
    "random.shape",
    "random.distribution",
    "random.minval",
    "random.maxval",
    "random.bound",
    "random.mean",
    "random.stddev",
    "rand_int.shape",
    "rand_int.minval",
    "rand_int.maxval",
  ],
  [
    "the layer is purely random",
    "random.dtype",
    "random.sparse_dim",
    "random.feature_dim",
    "random.shape_deps",
    "random.stop_grad",
    "rand_int.dtype",
    "rand_int.sparse_dim",
  ],
  [
    "it serves a random mask that cannot be compared",
    "layer.dropout_on_forward",
    "unit rhn.batch_size",
  ],
  [
    "it acts when a checkpoint is loaded; a test holds the weights against RETURNN's engine",
    "layer.custom_param_importer",
    "subnetwork.load_on_init",
    "variable.non_critical_for_restore",
    "variable.saveable",
  ],
  [
    "it acts only with `--trained-on gpu`; a test has RETURNN lay out its axes as on a GPU",
    "conv.auto_use_channel_first",
    "pool.use_channel_first",
  ],
  [
    "it acts from the second batch on; a test holds that batch against RETURNN",
    "self_attention.initial_state",
    "self_attention.restrict_state_to_last_seq",
  ],
  ["it makes a search random, and such a search is refused", "choice.random_sample_scale"],
]);

/** A recorded net sets each. Left out or altered, it makes that net fail or build other layers. */
export const weaklyShown: ReadonlySet<string> = new Set([
  // They name a dim, by which a later layer finds it.
  ...["conv.out_spatial_dims", "transposed_conv.out_spatial_dims", "stft.out_spatial_dims"],
  ...[
    "cum_concat.out_spatial_dim",
    "masked_computation.out_spatial_dim",
    "slice_nd.out_spatial_dim",
  ],
  ...["range.out_spatial_dim", "range_from_length.out_spatial_dim", "stack.out_spatial_dim"],
  ...["window.out_spatial_dim", "window.window_dim", "top_k.k_dim", "split_batch_beam.beam_dim"],
  ...["pad.out_dims", "split.out_dims", "tile.out_dims", "reinterpret_data.set_dim_tags"],
  // They have a layer built, or make it known.
  ...[
    "copy.extra_deps",
    "dropout.extra_deps",
    "reshape.extra_deps",
    "identity.control_dependencies",
  ],
  ...["constant.shape_deps", "layer.is_output_layer", "layer.register_as_extern_data"],
  // The shapes or the other options of the recorded net allow no second value.
  ...[
    "layer.class",
    "conv.input_expand_dims",
    "conv.input_add_feature_dim",
    "dot.red1",
    "dot.red2",
  ],
  ...["unflatten_nd.in_dim", "unflatten_nd.num_axes", "squeeze.enforce_batch_dim_axis"],
  ...["window._use_opt_dim_order"],
  ...["gather.clip_to_valid", "scatter_nd.filter_invalid_indices", "get_last_hidden_state.combine"],
  ...[
    "search_sorted.axis",
    "unmask.mask",
    "rec_unstack.declare_rec_time",
    "time_unchunking.chunking_layer",
  ],
  ...[
    "sparse_softmax_cross_entropy_with_logits.axis",
    "fast_bw.align_target",
    "mel_filterbank.nr_of_filters",
  ],
  ...[
    "multichannel_stft_layer.nr_of_channels",
    "multichannel_multiresolution_stft_layer.nr_of_channels",
  ],
  ...[
    "loss via_layer.error_signal_layer",
    "loss expected_loss.loss",
    "loss expected_loss.loss_kind",
  ],
  ...["loss deep_clustering.embedding_dimension", "loss deep_clustering.nr_of_sources"],
  "transposed_conv.filter_perm",
]);
