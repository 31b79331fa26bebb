// Where classes and options come from that RETURNN's TensorFlow back end has never had.

const words = (text: string): ReadonlySet<string> => new Set(text.trim().split(/\s+/));

const theanoClasses = words(`
  1Dto2D 1Dto2D_fixed_size 2Dto1D act_lstm adaptive_depth associative_lstm batch_to_time bin_op
  calc_step chunking_sublayer conv2 conv_1d conv_fmp convpool deep_lstm downsample generic_code
  generic_lstm hidden_shared ln_lstm lstm2 lstm3 lstm_complex lstm_half_gates lstm_opt
  lstm_proj_gates lstm_simple mdlstm mfcc_layer recurrent_upsample time_to_batch time_warp upsample
  window_context`);

const theanoOptions = words(`
  L2_eye varreg cost_scale input_scale batch_drop bn_use_sample layer_drop sparse_filtering
  gradient_scale sampling copy_input prior_scale log_prior use_label_priors compute_priors
  compute_priors_exp_average compute_priors_via_baum_welch compute_distortions softmax_smoothing
  ce_smoothing ce_target_layer_align loss_like_ce trained_softmax_prior`);

/** Options that the TensorFlow back end has too, in another place. */
const movedOptions: ReadonlyMap<string, string> = new Map([
  ['class "window" window', 'call it "window_size"'],
  ['class "softmax" sprint_opts', 'move it into "loss_opts"'],
]);

/** As the published configs of rwth-i6/returnn-experiments use them. */
const forkClasses = words("gauss_weighting reverse_sequence");
const forkOptions: ReadonlyMap<string, ReadonlySet<string>> = new Map([
  ['class "batch_norm"', words("fused_bn fused axes")],
  ['class "unmask"', words("skip_initial")],
]);

const theano = "RETURNN's Theano back end, whose nets and checkpoints are not read";
const defining = (name: string): string =>
  `write it with nn.defineLayer, and pass --bind ${name}=./FILE.ts (docs/partial-migration.md)`;

/** What a class is, and what to do, if it is known from elsewhere. */
export function classOrigin(name: string): string | undefined {
  if (theanoClasses.has(name))
    return `It is a class of ${theano}. Rewrite the net with the classes of docs/mapping.md.`;
  if (forkClasses.has(name))
    return `It is a class of a fork of RETURNN. With that fork's code at hand, ${defining(name)}.`;
  return undefined;
}

export function unknownClassHint(name: string): string {
  return `RETURNN lacks it too; docs/mapping.md lists its classes. If the config, a module that it imports or a fork defines it in Python, ${defining(name)}.`;
}

/** The same for an option. `owner` is what messages call the layer. */
export function optionOrigin(owner: string, key: string): string | undefined {
  const moved = movedOptions.get(`${owner} ${key}`);
  if (moved) return `It is an option of ${theano}. For TensorFlow, ${moved}.`;
  if (owner.startsWith("class ") && theanoOptions.has(key))
    return `It is an option of ${theano}. Remove it, or spell out what it did as layers.`;
  if (!forkOptions.get(owner)?.has(key)) return undefined;
  return "It is an option of a fork of RETURNN. Remove it to get RETURNN's own layer, and compare the model with outputs of that fork, whose results and variable names may differ.";
}
