// Every key that RETURNN's TensorFlow layers, losses, utilities and network read from the config.
import { InputError, type Problem, quote } from "../support/problems";
import type { Dict, Value } from "./values";

export interface ConfigKey {
  /** `none` was shown in RETURNN to change no output, objective, gradient or search result. */
  readonly effect: "used" | "loading" | "notice" | "none";
  /** What it does in RETURNN and, for a notice, what that means for the model. */
  readonly description: string;
  /** When the notice is due. By default, whenever the key is on. */
  readonly matters?: (value: Value, config: Dict) => boolean;
  /** The classes or options whose meaning it changes, unless it has its default value. */
  readonly actsOn?: { readonly words: RegExp; readonly unless?: Value };
  /** Not used, yet part of the hashes that users have pinned since format version 1. */
  readonly isHashed?: true;
}

const used = (description: string, words?: RegExp, unless?: Value): ConfigKey => ({
  effect: "used",
  description,
  actsOn: words && { words, unless },
});
const none = (description: string): ConfigKey => ({ effect: "none", description });
const notice = (description: string, matters?: ConfigKey["matters"]): ConfigKey => ({
  effect: "notice",
  description,
  matters,
});
const hashed = (key: ConfigKey): ConfigKey => ({ ...key, isHashed: true });

export const configKeys: Readonly<Record<string, ConfigKey>> = {
  extern_data: used("describes the inputs"),
  num_inputs: used("gives the input's size where there is no `extern_data`"),
  num_outputs: used("gives the targets' sizes where there is no `extern_data`"),
  sparse_input: used("makes the input of `num_inputs` a sequence of labels"),
  window: hashed(
    notice(
      "makes the dataset stack neighbouring frames; the model takes frames that are already stacked",
      (value) => Number(value) > 1,
    ),
  ),
  target: used("names the default target"),
  default_input: used("names the input that `data` means"),
  behavior_version: used("chooses defaults and old behaviour"),
  search_output_layer: used("picks the decoder that a search runs"),
  optimize_move_layers_out: used(
    "if off, keeps every layer of a rec layer's unit in the loop",
    /^dot$/,
    true,
  ),
  inf_value: used(
    "is what attention and `softmax_over_spatial` mask energies with, negated",
    /^(self_attention|dot_attention|concat_attention|softmax_over_spatial)$/,
    Infinity,
  ),
  conv_pad_seq_len_to_power: used(
    "is the default of a convolution's `pad_seq_len_to_power`",
    /^conv$/,
  ),
  calculate_exp_loss: hashed(none("adds a figure to the log")),
  param_dropout: used("is the default of that layer option"),
  param_dropout_min_ndim: used("is the default of that layer option"),
  param_variational_noise: used("is the default of that layer option"),
  decouple_constraints: used("takes `L2` out of the objective, with a notice", /^L2$/, false),
  tf_native_ctc_zero_infinity: used(
    "makes the native CTC loss 0 where no alignment exists",
    /^ctc_loss$/,
  ),
  train: notice(
    "names an HDF file from which RETURNN takes the inputs' sizes; that file is not read",
    (value, config) =>
      typeof value === "string" &&
      !value.includes(":") &&
      !config.has("extern_data") &&
      !config.has("num_outputs"),
  ),
  device: notice(
    "makes RETURNN put channels first, so that merge_dims after a conv or pool layer can merge in another order; the model follows the order on a CPU, unless you give --trained-on gpu",
    (value, config) => value !== "cpu" && mergesInLayoutOrder(config),
  ),
  load_ignore_missing_vars: {
    effect: "loading",
    description: "lets the main checkpoint lack variables",
  },
  use_horovod: notice("spreads training over processes, which is not carried over"),
  torch_distributed: notice("is for PyTorch, and is not carried over"),
  dry_run: none("stops `hdf_dump` from writing"),
  torch_profile: none("stops `hdf_dump` from writing"),
  flat_net_construction: notice(
    "changes how RETURNN builds the net; the model follows the usual way",
  ),
  tf_log_memory_usage: none("adds a figure to the log"),
  debug_add_check_numerics_on_output: none("stops at a value that is not finite"),
  debug_objective_loss_summaries: none("adds a figure to the log"),
  debug_print_layer_output: none("prints values"),
  debug_print_layer_output_shape: none("prints shapes"),
  debug_print_layer_output_template: none("prints types"),
  debug_rec_layer: notice("prints a loop's values, which the model does not"),
  debug_runtime_sanity_checks: none("checks shapes at run time"),
  debug_unnormalized_loss_summaries: none("adds a figure to the log"),
};

const namesOf = (isWanted: (key: ConfigKey) => boolean): string[] =>
  Object.keys(configKeys).filter((name) => isWanted(configKeys[name]));

/** The keys that are part of a net, and of its hash. */
export const settingNames = namesOf((key) => key.effect === "used" || key.isHashed === true);
/** The keys that are kept only for their notice. */
export const noticedNames = namesOf((key) => key.effect === "notice" && !key.isHashed);

/** The keys of a config whose notice is due. */
export function keysToNotice(config: Dict): string[] {
  return namesOf((key) => key.effect === "notice").filter((name) => {
    const [value, { matters }] = [config.get(name), configKeys[name]];
    return Boolean(value) && (matters?.(value as Value, config) ?? true);
  });
}

export function noticeOf(config: Dict, name: string): Problem {
  return { position: config.positionOf(name), message: `${name} ${configKeys[name].description}` };
}

/** A setting that changes the meaning of a dict with these class names and options, if any does. */
export function settingBehind(settings: Dict, words: readonly string[]): string | undefined {
  return settingNames.find((name) => {
    const [value, { actsOn }] = [settings.get(name) ?? undefined, configKeys[name]];
    const isSet = value !== undefined && value !== actsOn?.unless;
    return isSet && words.some((word) => actsOn?.words.test(word));
  });
}

/** Before behavior version 6, `merge_dims` goes by the order in which the axes lie. */
function mergesInLayoutOrder(config: Dict): boolean {
  const layers = [...dictsIn(config.get("network"))];
  const isOld = Number(config.get("behavior_version") ?? 0) < 6;
  return (
    isOld &&
    layers.some((layer) => layer.get("class") === "conv" || layer.get("class") === "pool") &&
    layers.some((layer) => layer.get("class") === "merge_dims" && !layer.get("keep_order"))
  );
}

function* dictsIn(value: Value | undefined): Generator<Dict> {
  if (!(value instanceof Map)) return;
  yield value;
  for (const item of value.values()) yield* dictsIn(item);
}

/** Reads a setting as RETURNN's `config.bool` does. */
export function flagSetting(settings: Dict, name: string): boolean | undefined {
  const value = settings.get(name) ?? "";
  if (value === "") return undefined;
  if (typeof value === "boolean" || typeof value === "number") return Boolean(value);
  if (typeof value === "string" && /^(true|yes|on|1)$/i.test(value)) return true;
  if (typeof value === "string" && /^(false|no|off|0)$/i.test(value)) return false;
  throw wrongSetting(settings, name, "True or False");
}

/** Reads a setting that must be a number above `floor`. */
export function numberSetting(settings: Dict, name: string, floor: number): number | undefined {
  const value = settings.get(name) ?? undefined;
  if (value === undefined) return undefined;
  const number = typeof value === "string" ? Number(value.replace(/^inf$/i, "Infinity")) : value;
  if (typeof number === "number" && number > floor) return number;
  throw wrongSetting(settings, name, `a number above ${floor}`);
}

function wrongSetting(settings: Dict, name: string, expected: string): InputError {
  return new InputError({
    position: settings.positionOf(name),
    message: `the setting ${quote(name)} is not ${expected}`,
    hint: "Correct it, or remove it to get RETURNN's default.",
  });
}
