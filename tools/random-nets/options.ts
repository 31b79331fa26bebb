// Draws options from the schemas in src/legacy, so that a new flag or word is tried without a change here.
import type { Option, Schema } from "../../src/legacy/resolve/options";
import type { Dice } from "./dice";

export type Options = Record<string, unknown>;

export const activations = [
  ...["relu", "tanh", "sigmoid", "swish", "gelu", "elu", "softplus", "softsign", "abs"],
  ...["identity", "softmax", "log_softmax", "log_sigmoid", "sin", "relu6", "selu"],
];

/** A schema says of these only that they are numbers or strings. */
const sensibleValues: Readonly<Record<string, readonly unknown[]>> = {
  activation: activations,
  gate_activation: ["tanh", "sigmoid", "relu"],
  dropout: [0.1, 0.3],
  attention_dropout: [0.2],
  rec_weight_dropout: [0.2],
  epsilon: [0.01, 0.0001, 0.3],
  variance_epsilon: [0.01],
  momentum: [0.1, 0.5, 1],
  use_sample: [0, 0.3, 1],
  param_version: [0, 1, 2],
  energy_factor: [0.5, 2],
  clipping: [1, 2, 5],
  additional_left_summand_per_element: [0.5, -1],
  fill_value: [0.5],
  pad_value: [0.5, -1.5],
  forget_bias: [0.5, 1.5],
  cell_clip: [0.2],
  zoneout_factor_cell: [0.15, 0.5],
  zoneout_factor_output: [0.05, 0.3],
  norm_gain: [0.5],
  norm_shift: [0.1],
  transform_bias: [-1],
  std: [0.7, 2],
  prob_scale: [0.5, 2],
  base_beam_score_scale: [0.8],
  length_normalization_exponent: [0.5, 2],
  label_smoothing: [0.1, 0.3],
  focal_loss_factor: [1, 2],
  pos_weight: [0.5, 3],
  forward_weights_init: ["glorot_uniform", "he_normal"],
};

/** Draws masks outside training too, so that no two runs agree. */
const unrepeatable = new Set(["dropout_on_forward"]);

function valuesOf(name: string, { effect, description, read }: Option<unknown>): unknown[] {
  if (effect !== "translated" || unrepeatable.has(name)) return [];
  if (description === "True or False") return [true, false];
  if (description.startsWith("one of ")) return description.slice("one of ".length).split(", ");
  return (sensibleValues[name] ?? []).filter((value) => read(value as string) !== undefined);
}

/** Adds to `given` some of the options that it does not mention. Undefined keeps an option out. */
export function withDrawnOptions(schema: Schema, given: Options, dice: Dice): Options {
  const drawn = Object.entries(schema).flatMap(([name, option]) => {
    const [values, own] = [valuesOf(name, option), dice.forPurpose(name)];
    if (name in given || values.length === 0) return [];
    return !option.fallback || own.chance(name === "dropout" ? 0.12 : 0.4)
      ? [[name, own.pick(values)]]
      : [];
  });
  const all = [...Object.entries(given), ...drawn];
  return Object.fromEntries(all.filter(([, value]) => value !== undefined));
}
