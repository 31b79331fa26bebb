import fc from "fast-check";
import { verify } from "returnn-migrate";
import { expectEqual, netFile } from "../support/verdicts";

const width = 4;
const activation = fc.constantFrom(null, "relu", "tanh", "sigmoid", "swish");
const pick = fc.nat(20);

/** Layers that keep the time axis and the width, so that any may read any other. */
const perFrame = fc.oneof(
  fc.record({
    class: fc.constant("linear"),
    n_out: fc.constant(width),
    activation,
    with_bias: fc.boolean(),
    from: fc.array(pick, { minLength: 1, maxLength: 3 }),
  }),
  fc.record({
    class: fc.constant("combine"),
    kind: fc.constantFrom("add", "sub", "mul", "average"),
    from: fc.tuple(pick, pick),
  }),
  fc.record({ class: fc.constant("layer_norm"), from: fc.tuple(pick) }),
  fc.record({
    class: fc.constant("gating"),
    n_out: fc.constant(width),
    activation,
    from: fc.tuple(pick, pick),
  }),
  fc.record({
    class: fc.constant("reduce_out"),
    n_out: fc.constant(width),
    mode: fc.constantFrom("max", "mean"),
    num_pieces: fc.constant(2),
    from: fc.tuple(pick, pick),
  }),
  fc.record({
    class: fc.constant("eval"),
    eval: fc.constant("0.5 * source(0) - tf.tanh(source(1))"),
    from: fc.tuple(pick, pick),
  }),
);

const unit = fc.constantFrom("nativelstm2", "standardlstm", "zoneoutlstm", "gru");
const attention = (causal) =>
  fc.record({
    class: fc.constant("self_attention"),
    num_heads: fc.constantFrom(1, 2),
    total_key_dim: fc.constantFrom(2, 4),
    n_out: fc.constant(width),
    attention_left_only: causal,
    from: fc.tuple(pick),
  });
const positions = fc.record({
  class: fc.constant("positional_encoding"),
  add_to_input: fc.constant(true),
  from: fc.tuple(pick),
});
const recurrent = (direction) =>
  fc.record({
    class: fc.constant("rec"),
    unit,
    n_out: fc.constant(width),
    direction,
    from: fc.tuple(pick),
  });

const causal = fc.oneof(
  perFrame,
  perFrame,
  recurrent(fc.constant(1)),
  attention(fc.constant(true)),
  positions,
);
const anywhere = fc.oneof(
  perFrame,
  positions,
  recurrent(fc.constantFrom(1, -1)),
  attention(fc.boolean()),
  fc.record({
    class: fc.constant("conv"),
    filter_size: fc.tuple(fc.integer({ min: 1, max: 4 })),
    padding: fc.constant("same"),
    groups: fc.constantFrom(1, 2, 4),
    n_out: fc.constant(width),
    activation,
    from: fc.tuple(pick),
  }),
  fc.record({
    class: fc.constant("pool"),
    mode: fc.constantFrom("max", "avg"),
    pool_size: fc.constant([3]),
    strides: fc.constant(1),
    padding: fc.constant("same"),
    from: fc.tuple(pick),
  }),
  fc.record({ class: fc.constant("batch_norm"), masked_time: fc.boolean(), from: fc.tuple(pick) }),
  fc.record({ class: fc.constant("softmax_over_spatial"), from: fc.tuple(pick) }),
);

const layersOf = (layer) => fc.array(layer, { minLength: 2, maxLength: 7 });

/** Names the layers. Each reads the one before it, and its other sources from all that it may read. */
function wire(layers, prefix, first, others = []) {
  const names = [first];
  const dict = {};
  for (const [index, { from, ...options }] of layers.entries()) {
    const choices = [...names, ...others];
    const sources = from.map((choice, place) =>
      place ? choices[choice % choices.length] : names.at(-1),
    );
    dict[`${prefix}${index}`] = { ...options, from: sources };
    names.push(`${prefix}${index}`);
  }
  return { dict, last: names.at(-1) };
}

const embed = (from, more = {}) => ({ class: "linear", from, n_out: width, ...more });
const lagged = (layers, prefix) => layers.map((_, index) => `prev:${prefix}${index}`);
const behaviorVersion = fc.constantFrom(0, 12, 21);

async function holds(seed, nets) {
  const property = fc.asyncProperty(nets, behaviorVersion, async (network, behavior_version) => {
    expectEqual(await verify(netFile(network, { behavior_version })));
  });
  await fc.assert(property, { seed, numRuns: Number(process.env.MIGRATE_PROPERTY_RUNS ?? 12) });
}

test("random nets without loops migrate to equal models", async () => {
  const nets = fc.tuple(layersOf(anywhere), fc.constantFrom("ce", "ctc")).map(([layers, loss]) => {
    const { dict, last } = wire(layers, "layer", "input");
    return { input: embed("data"), ...dict, output: { class: "softmax", from: last, loss } };
  });
  await holds(1, nets);
});

test("random loops over a sequence migrate to equal models", async () => {
  const nets = layersOf(causal).map((layers) => {
    const { dict, last } = wire(layers, "step", "input", lagged(layers, "step"));
    const unit = { input: embed("data:source"), ...dict, output: { class: "copy", from: last } };
    return { output: { class: "rec", from: "data", unit } };
  });
  await holds(2, nets);
});

test("random decoders score and search as before", async () => {
  const nets = fc
    .tuple(layersOf(causal), fc.boolean(), fc.boolean())
    .map(([layers, feedsBack, normalizes]) => {
      const others = ["base:summary", ...(feedsBack ? lagged(layers, "step") : [])];
      const { dict, last } = wire(layers, "step", "prev:embed", others);
      const unit = {
        embed: embed("output", { initial_output: 0 }),
        ...dict,
        prob: { class: "softmax", from: [last, "base:summary"], target: "classes", loss: "ce" },
        output: {
          class: "choice",
          from: "prob",
          target: "classes",
          beam_size: 3,
          initial_output: 0,
          length_normalization: normalizes,
        },
        end: { class: "compare", from: "output", value: 0 },
      };
      return {
        input: embed("data"),
        summary: { class: "reduce", mode: "mean", axis: "T", from: "input" },
        output: { class: "rec", from: [], target: "classes", max_seq_len: 5, unit },
      };
    });
  await holds(3, nets);
});
