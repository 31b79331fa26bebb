import type { Data } from "../graph/data";
import type { Node } from "../graph/node";
import type { LayerBuilder } from "./builder";
import { option, type OptionValues, type Schema } from "./options";

export interface LayerClass<S extends Schema = Schema> {
  readonly name: string;
  /** What it is in nn code, for the docs. */
  readonly becomes: string;
  /** Beside `commonOptions`. A class that calls `layer.input()` includes `inputOptions`. */
  readonly options: S;
  /** What `from` is where the dict has none. Without this, it is `data`. */
  readonly defaultSources?: readonly string[];
  /** True if its sources are resolved only when something inside it asks for them. */
  readonly readsSourcesLazily?: boolean;
  /** Why a class that is known by name has no nn form. */
  readonly refusal?: string;
  /** What `prev:` gives in the first step, where that is not `initial_output`. */
  initialOutput?(outside: LayerBuilder, data: Data): Node;
  /** Adds the layer's nodes, and returns the one with its output. */
  build(layer: LayerBuilder, options: OptionValues<S>): Node;
}

export function layerClass<const S extends Schema>(definition: LayerClass<S>): LayerClass<S> {
  return definition;
}

const placement = option.noEffect("says where or when RETURNN computes it");
const trainingOnly = option.noticed("it acts in training only");
const debugging = option.noEffect("for debugging");

/** The options that every layer has. */
export const commonOptions = {
  class: option.text,
  from: option.layer.list.optional,
  n_out: option.size.optional,
  out_dim: option.dim.optional,
  in_dim: option.dim.optional,
  out_type: option.any.optional,
  out_shape: option.any.optional,
  target: option.text.list.optional,
  size_target: option.text.optional,
  loss: option.any.optional,
  loss_opts: option.dict.optional,
  loss_scale: option.number.or(1),
  loss_only_on_non_search: option.flag.or(false),
  is_output_layer: option.flag.or(false),
  only_on_eval: option.flag.or(false),
  only_on_search: option.flag.or(false),
  register_as_extern_data: option.text.optional,
  batch_norm: option.any.optional,
  L2: option.number.or(0),
  trainable: option.flag.or(true),
  param_variational_noise: option.number.optional,
  param_dropout: option.rate.optional,
  param_dropout_min_ndim: option.integer.optional,
  reuse_params: option.any.optional,
  name_scope: option.text.optional,
  initial_output: option.any.optional,
  need_last: option.flag.or(false),
  param_device: placement,
  collocate_with: option.layer.list.optional,
  encapsulate: option.flag.or(false),
  control_dependencies_on_output: debugging,
  debug_print_layer_output: debugging,
  // Read in src/loading.
  custom_param_importer: option.any.optional,
  // These act in training only. They are not carried over, and a notice says so.
  darc1: trainingOnly,
  spatial_smoothing: trainingOnly,
  updater_opts: trainingOnly,
  state: option.refused("this layer has no state that could be given"),
  copy_output_loss_from_source_idx: option.refused("it serves losses that need Sprint", null),
};

export const uncarriedTrainingOptions = ["darc1", "spatial_smoothing", "updater_opts"] as const;

/** The options of layers that concatenate their sources and apply dropout to them. */
export const inputOptions = {
  dropout: option.rate.or(0),
  dropout_axis: option.axes.optional,
  dropout_noise_shape: option.any.optional,
  dropout_on_forward: option.flag.or(false),
  mask: option.noEffect("only restates whether there is dropout"),
};

export type CommonOptions = OptionValues<typeof commonOptions> &
  Partial<OptionValues<typeof inputOptions>>;
