// Cells, loops, and the blocks that only make sense in a loop's step.
import { cells } from "../../src/legacy/layers/table";
import type { Blocks, Draft, Signal } from "./draft";
import { dotOptions } from "./frame-blocks";
import { type Options, withDrawnOptions } from "./options";

const steppedUnits = [
  ...["standardlstm", "basiclstm", "lstmblock", "zoneoutlstm", "gru", "basicrnn"],
  ...["layernormvariantslstm", "rhn"],
];
const sequenceUnits = ["nativelstm2", "nativelstm2", "lstm", "lstmp", ...steppedUnits];

function cellOptions(draft: Draft, units: readonly string[]): Options {
  const { dice } = draft;
  const unit = dice.pick(units);
  const given = {
    rhn: { depth: dice.between(1, 2) },
    // RETURNN's basic LSTM has neither.
    basiclstm: { use_peepholes: undefined, cell_clip: undefined },
  }[unit];
  const own = dice.forPurpose(`cell ${draft.setup.layerCount}`);
  const options = withDrawnOptions(cells.get(unit)?.options ?? {}, given ?? {}, own);
  if (options.per_gate_norm || options.global_norm_joined)
    Object.assign(options, { global_norm: false });
  return {
    ...{ unit, n_out: dice.between(3, 4) },
    unit_opts: Object.keys(options).length > 0 ? options : undefined,
    initial_state: dice.chance(0.25) ? dice.oneOf("zeros", "ones", "var", 0) : undefined,
  };
}

/** Blocks that read the frames up to the present one, in a loop or outside. */
export const causalBlocks: Blocks = {
  cell(draft, x) {
    const options = cellOptions(draft, x.time ? sequenceUnits : ["nativelstm2", ...steppedUnits]);
    const direction = x.time ? draft.dice.maybe(1, -1) : undefined;
    const width = options.n_out as number;
    const y = draft.apply("rec", x, { ...options, direction, include_eos: undefined }, width);
    if (!x.time || draft.dice.chance(0.75) || !String(options.unit).endsWith("lstm2")) return y;
    const key = draft.dice.oneOf("c", "h");
    const last = draft.add("get_last_hidden_state", y.name, { n_out: width, key });
    draft.offer({ name: last, width });
    return { ...y, name: draft.add("combine", [y.name, last], { kind: "mul", with_bias: false }) };
  },
  causalAttention(draft, x) {
    const options = { num_heads: draft.dice.between(1, 2), total_key_dim: 4, n_out: 4 };
    return draft.apply("self_attention", x, { ...options, attention_left_only: true }, 4);
  },
  positions: (draft, x) =>
    draft.apply("positional_encoding", draft.fit(x, draft.dice.oneOf(4, 5, 6)), {
      add_to_input: true,
    }),
  causalWindow(draft, x) {
    const options = { window_size: 3, window_left: 2, padding: undefined };
    const windows = draft.apply("window", draft.fit(x, draft.dice.oneOf(2, 4)), {
      ...options,
      _use_opt_dim_order: undefined,
    });
    const merging = { axes: ["dim:3", "F"], keep_order: true };
    return draft.apply("merge_dims", windows, merging, 3 * windows.width);
  },
  runningSum: (draft, x) => draft.apply("cumsum", x, { reverse: undefined }),
};

export const stepBlocks: Blocks = {
  rnnCell(draft, x) {
    const options = cellOptions(draft, steppedUnits);
    return draft.apply("rnn_cell", x, options, options.n_out as number);
  },
  stepNumber(draft, x) {
    const step = draft.add("cast", ":i", { dtype: "float32", dropout: undefined });
    const options = { eval: "source(0) + tf.sin(source(1))", with_bias: undefined };
    return { ...x, name: draft.add("eval", [x.name, step], options) };
  },
  accumulator(draft, x) {
    const name = `sum${draft.setup.layerCount}`;
    const options = {
      ...{ eval: "0.5 * source(0) + source(1)", with_bias: undefined, n_out: x.width },
      initial_output: draft.dice.maybe(0, 1, 0.5, "zeros", "ones"),
    };
    return { ...x, name: draft.add("eval", [`prev:${name}`, x.name], options, name) };
  },
  delay(draft, x) {
    const initial_output = draft.dice.maybe(0, 1, -0.5, "var");
    const y = draft.project(x, undefined, { initial_output });
    return draft.apply("copy", { ...y, name: `prev:${y.name}` });
  },
  additiveAttention(draft, x) {
    const { dice } = draft;
    const encoder = draft.memory as Signal;
    const [keys, query] = [draft.project(encoder, 3), draft.project(x, 3)];
    const adding = { kind: "add", with_bias: false, allow_broadcast_all_sources: true };
    const sum = draft.add("combine", [keys.name, query.name], adding);
    const energy = draft.add("linear", sum, { n_out: 1, activation: dice.maybe("tanh") });
    const weights = draft.add("softmax_over_spatial", energy, { log_space: undefined });
    const options = { weights, base: encoder.name, auto_squeeze: undefined };
    return { name: draft.add("generic_attention", undefined, options), width: encoder.width };
  },
  builtInAttention(draft, x) {
    const encoder = draft.memory as Signal;
    const name = `attention${draft.setup.layerCount}`;
    // RETURNN cannot build this class outside the loop, so it reads its own last value.
    const query = draft.add("linear", [x.name, `prev:${name}`], { n_out: 3 });
    const options = { base: encoder.name, base_ctx: draft.project(encoder, 3).name };
    return { name: draft.add("dot_attention", query, options, name), width: encoder.width };
  },
  attentionToHistory(draft, x) {
    const [history, feature] = [draft.dim("spatial", null), draft.dim("feature", 3)];
    const [query, key] = [0, 1].map(() => draft.add("linear", x.name, { out_dim: feature }));
    const keys = draft.add("cum_concat", key, { out_spatial_dim: history });
    const energy = draft.add("dot", [query, keys], { reduce: feature, ...dotOptions(draft) });
    const overHistory = { axis: history, log_space: undefined, use_time_mask: undefined };
    const weights = draft.add("softmax_over_spatial", energy, overHistory);
    const summing = { reduce: history, ...dotOptions(draft) };
    return { name: draft.add("dot", [weights, keys], summing), width: 3 };
  },
  statefulSubnetwork(draft, x) {
    const inner = draft.inner();
    const last = growSteps(inner, { name: "data", width: x.width });
    inner.add("copy", last.name, {}, "output");
    const options = { subnetwork: inner.layers, concat_sources: undefined, dropout: undefined };
    return draft.apply("subnetwork", x, options, last.width);
  },
  someSteps(draft, x) {
    const mask = draft.mask(x);
    const unit = draft.dice.chance(0.5)
      ? draft.dict("linear", "data", { n_out: 3 })
      : { class: "rec", from: "data", unit: "nativelstm2", n_out: 3 };
    const kept = draft.apply("masked_computation", x, { mask, unit }, 3);
    return draft.apply("unmask", kept, { mask });
  },
};

/** Lets some layers whose width does not depend on their sources also read the step before. */
export function feedBack(body: Draft): void {
  const { dice, layers } = body;
  const own = body.signals.filter(({ name, time }) => !time && name in layers);
  const stepwise = new Set(own.map(({ name }) => name));
  const readers = own.filter(({ name }) => {
    const { class: className, from, n_out, reuse_params, name_scope } = layers[name];
    const isFree = n_out && !reuse_params && !name_scope;
    const readsFloats = [from].flat().every((source) => stepwise.has(source as string));
    return isFree && readsFloats && /^(linear|softmax|rnn_cell)$/.test(String(className));
  });
  for (const { name } of readers) {
    if (dice.chance(0.6))
      layers[name].from = [layers[name].from, `prev:${dice.pick(own).name}`].flat();
  }
}

/** Adds the steps of a loop after `first`, with a state that makes them depend on the step before. */
export function growSteps(body: Draft, first: Signal): Signal {
  const { dice } = body;
  const state = { name: `state${body.setup.layerCount}`, width: body.anyWidth() };
  const hasState = dice.chance(0.6);
  if (hasState) {
    const from = [first.name, `prev:${state.name}`];
    first = { name: body.add("linear", from, { n_out: 4, activation: "tanh" }), width: 4 };
  }
  const last = body.grow(first, dice.between(1, 3));
  if (hasState) {
    const options = { n_out: state.width, activation: "tanh", initial_output: dice.maybe(0, 1) };
    body.add("linear", last.name, options, state.name);
  }
  feedBack(body);
  return last;
}

export const loopBlocks: Blocks = {
  loop(draft, x) {
    const { dice } = draft;
    const memory = draft.resample("slice", x, { axis: "T", slice_step: 2 });
    const body = draft.inner(memory);
    const last = growSteps(body, { name: "data:source", width: x.width });
    body.add("copy", last.name, {}, "output");
    const options = {
      ...{
        unit: body.layers,
        include_eos: undefined,
        direction: dice.chance(0.02) ? -1 : undefined,
      },
      ...{ forward_weights_init: undefined },
      optimize_move_layers_out: dice.chance(0.25) ? false : undefined,
    };
    const y = draft.apply("rec", x, options, last.width);
    const inside = body.signals.filter(({ name, time }) => !time && name in body.layers);
    if (dice.chance(0.75) || inside.length === 0) return y;
    const { name, width } = dice.pick(inside);
    body.layers[name].is_output_layer = true;
    return { ...y, name: draft.add("copy", [y.name, `${y.name}/${name}`]), width: y.width + width };
  },
};
