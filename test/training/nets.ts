// Small nets for what RETURNN does only in training.
export const linear = (from, more = {}) => ({ class: "linear", from, n_out: 4, ...more });
export const extern_data = { data: { dim: 40 } };

export const shown = { is_output_layer: true };
const dropping = (from, more = {}) => ({ class: "copy", from, dropout: 0.5, ...more });
/** Gives `from` as it is, but keeps `reader` in the loop. */
const tiedTo = (reader, from) => ({
  ...{ class: "eval", from: [from, `prev:${reader}`], eval: "source(0) + 0.0 * source(1)" },
  out_type: { dim: 40 },
});
const loop = (unit) => ({ class: "rec", from: "data", unit, ...shown });
const inside = (more) => loop({ x: tiedTo("output", "data:source"), output: dropping("x", more) });
const movedOut = (more) => loop({ output: dropping("data:source", more) });
const overBatch = { dropout_noise_shape: { B: null } };
const overAll = { dropout_noise_shape: { "*": null } };
const difference = (from) => ({ class: "combine", kind: "sub", from });

/** On inputs of ones, each output shows a mask, or the difference of two. */
export const masks = {
  output: dropping("data"),
  twin: dropping("data", shown),
  alias: { class: "copy", from: "data" },
  of_alias: dropping("alias", shown),
  inside: inside({}),
  inside_batch: inside(overBatch),
  inside_all: inside(overAll),
  moved: movedOut({}),
  moved_batch: movedOut(overBatch),
  moved_all: movedOut(overAll),
  moved_frames: movedOut({ dropout_noise_shape: { "*": null, B: 1 } }),
  twins_inside: loop({
    x: tiedTo("output", "data:source"),
    ...{ a: dropping("x"), b: dropping("x"), output: difference(["a", "b"]) },
  }),
  twins_apart: loop({
    x: tiedTo("a", "data:source"),
    ...{ a: dropping("x"), b: dropping("x"), output: difference(["a", "b"]) },
  }),
};

/** Of an output over [sequences, frames, features]. */
export function describeMasks(outputs) {
  const differ = (a, b) => String(a) !== String(b);
  const varying = Object.entries<number[][][]>(outputs).map(([name, [first, second]]) => {
    if (first.flat().every((value) => value === 0)) return [name, "zero"];
    const over = [
      differ(first[0], second[0]) && "sequences",
      differ(first[0], first[1]) && "frames",
    ];
    return [name, over.filter(Boolean).join(" and ") || "steady"];
  });
  const sharers = ["twin", "of_alias"].filter((name) => !differ(outputs[name], outputs.output));
  return { ...Object.fromEntries(varying), sharers };
}

export const expectedMasks = {
  ...{ output: "steady", twin: "steady", of_alias: "steady", sharers: ["twin"] },
  ...{ inside: "steady", inside_batch: "sequences and frames", inside_all: "sequences and frames" },
  ...{ moved: "steady", moved_batch: "sequences", moved_all: "sequences and frames" },
  ...{ moved_frames: "frames", twins_inside: "zero", twins_apart: "steady" },
};

export const noBackProp = {
  front: linear("data"),
  output: {
    ...{ class: "rec", from: "front", back_prop: false },
    unit: {
      ahead: linear("data:source"),
      carried: linear(["ahead", "prev:carried"]),
      beside: linear("data:source"),
      output: linear(["carried", "beside"]),
    },
  },
};

export const expectedTrained = ["front", "output/rec/beside", "output/rec/output"].flatMap(
  (layer) => [`${layer}/W`, `${layer}/b`],
);

export const perturbed = {
  settings: { param_dropout: 0.1, param_dropout_min_ndim: 2 },
  network: {
    plain: linear("data"),
    spared: linear("plain", { param_dropout: 0 }),
    noisy: linear("spared", { param_variational_noise: 0.1, trainable: false }),
    sub: {
      ...{ class: "subnetwork", from: "noisy", param_variational_noise: 0.1 },
      subnetwork: { output: linear("data") },
    },
    cell: { class: "rec", unit: "standardlstm", from: "sub", n_out: 3, param_dropout_min_ndim: 0 },
    output: {
      ...{ class: "rec", from: "cell", param_variational_noise: 0.2, param_dropout: 0 },
      unit: { ahead: linear("data:source"), output: linear(["ahead", "prev:output"]) },
    },
  },
};

const scaled = (mode) =>
  `variance_scaling_initializer(mode='${mode}', distribution='uniform', scale=0.5)`;
const cell = (unit, more = {}) => ({
  class: "rec",
  unit,
  from: "data",
  n_out: 6,
  ...shown,
  ...more,
});

export const initialised = {
  output: linear("data", { forward_weights_init: "xavier_initializer(uniform=False)" }),
  turned: linear("data", {
    use_transposed_weights: true,
    forward_weights_init: scaled("fan_in"),
    ...shown,
  }),
  standard: cell("standardlstm", { L2: 0.1 }),
  peeping: cell("standardlstm", {
    unit_opts: { use_peepholes: true, num_proj: 6 },
    forward_weights_init: scaled("fan_in"),
  }),
  orthogonal: cell("basiclstm", { recurrent_weights_init: "orthogonal" }),
  gru: cell("gru", { forward_weights_init: scaled("fan_out") }),
  plain: cell("basicrnn"),
  highway: cell("rhn", { unit_opts: { depth: 2, transform_bias: -2, dropout: 0.2 } }),
  normed: cell("layernormvariantslstm", {
    unit_opts: {
      with_concat: true,
      global_norm: false,
      forget_bias: 1,
      dropout: 0.1,
      dropout_h: 0.2,
    },
  }),
  gates: cell("layernormvariantslstm", {
    unit_opts: { global_norm: false, per_gate_norm: true, forget_bias: 1, norm_shift: 0.5 },
  }),
};

const decoder = {
  ...{ class: "rec", from: [], target: "classes", max_seq_len: 4 },
  unit: {
    label: linear("prev:output"),
    state: {
      ...{ class: "rnn_cell", unit: "zoneoutlstm", from: ["label", "base:mean"], n_out: 6 },
      unit_opts: { zoneout_factor_cell: 0.2, zoneout_factor_output: 0.1 },
    },
    prob: { class: "softmax", from: "state", target: "classes" },
    output: { class: "choice", from: "prob", target: "classes", beam_size: 3, initial_output: 0 },
    end: { class: "compare", from: "output", value: 0 },
  },
};

export const minimumRisk = {
  mean: { class: "reduce", from: "data", mode: "mean", axis: "T" },
  output: decoder,
  "extra.search:output": decoder,
  risk: {
    ...{ class: "copy", from: "extra.search:output", target: "classes", loss: "expected_loss" },
    loss_opts: { loss: { class: "edit_distance" }, loss_kind: "error" },
  },
};

export const scored = (from) => ({ class: "softmax", from, loss: "ce" });
export const inTraining = (code) => ({
  class: "eval",
  from: "data",
  eval: `self.network.cond_on_train(lambda: ${code}, lambda: source(0))`,
});

/** A little of all that training does. */
export const busy = {
  noisy: inTraining("source(0) + tf.random.normal(tf.shape(source(0)), stddev=0.25)"),
  hidden: linear("noisy", {
    L2: 0.01,
    param_variational_noise: 0.05,
    forward_weights_init: "variance_scaling_initializer(scale=0.5)",
  }),
  norm: { class: "batch_norm", from: "hidden", momentum: 0.2, masked_time: true },
  fw: { class: "rec", unit: "standardlstm", from: "norm", n_out: 3, dropout: 0.1, L2: 0.02 },
  bw: {
    ...{ class: "rec", unit: "zoneoutlstm", from: "norm", n_out: 3, dropout: 0.1, direction: -1 },
    unit_opts: { zoneout_factor_cell: 0.15, zoneout_factor_output: 0.05 },
  },
  steps: {
    ...{ class: "rec", from: ["fw", "bw"] },
    unit: { output: linear(["data:source", "prev:output"], { activation: "tanh", dropout: 0.3 }) },
  },
  output: scored("steps"),
};
