// Nets as deep as published ones but narrow, so that hundreds of faults can be tried in them.
const framewise = { data: { dim: 20 }, classes: { dim: 200, sparse: true } };
const classifier = (from) => ({ class: "softmax", from, loss: "ce", target: "classes" });
const linear = (from, n_out, activation = null) => ({ class: "linear", from, n_out, activation });
const norm = (from) => ({ class: "layer_norm", from });
const sum = (...from) => ({ class: "combine", kind: "add", from });
const half = (residual, branch) => ({
  class: "eval",
  from: [residual, branch],
  eval: "source(0) + 0.5 * source(1)",
});

/** `block` gets its source and a prefix for its names. */
function stack(
  depth: number,
  source,
  block: (from, prefix: string) => [layers: object, output: unknown],
) {
  const layers = {};
  for (let index = 0; index < depth; index++) {
    const [own, output] = block(source, `block${index}_`);
    Object.assign(layers, own);
    source = output;
  }
  return [layers, source] as const;
}

function blstm() {
  const lstm = (from, direction) => ({
    class: "rec",
    unit: "nativelstm2",
    from,
    direction,
    n_out: 32,
  });
  const [layers, top] = stack(8, "data", (from, p) => [
    { [`${p}fw`]: lstm(from, 1), [`${p}bw`]: lstm(from, -1) },
    [`${p}fw`, `${p}bw`],
  ]);
  const output = { ...linear(top, 200, "log_softmax"), loss: "ce", target: "classes" };
  return { extern_data: framewise, network: { ...layers, output } };
}

const size = 24;
const feedForward = (from, p, activation) => ({
  [`${p}norm`]: norm(from),
  [`${p}up`]: linear(`${p}norm`, 2 * size, activation),
  [`${p}down`]: linear(`${p}up`, size),
});
const attention = (from, p, options = {}) => ({
  [`${p}norm`]: norm(from),
  [`${p}heads`]: {
    class: "self_attention",
    from: `${p}norm`,
    n_out: size,
    num_heads: 4,
    total_key_dim: size,
    ...options,
  },
  [`${p}out`]: linear(`${p}heads`, size),
  [`${p}sum`]: sum(from, `${p}out`),
});

function conformer() {
  const [layers, top] = stack(12, "input", (from, p) => [
    {
      ...feedForward(from, `${p}ff1_`, "swish"),
      [`${p}ff1_sum`]: half(from, `${p}ff1_down`),
      ...attention(`${p}ff1_sum`, `${p}att_`),
      [`${p}conv_norm`]: norm(`${p}att_sum`),
      [`${p}conv_in`]: linear(`${p}conv_norm`, 2 * size),
      [`${p}conv_gate`]: { class: "gating", from: `${p}conv_in`, activation: "identity" },
      [`${p}conv_depth`]: {
        class: "conv",
        from: `${p}conv_gate`,
        n_out: size,
        groups: size,
        filter_size: [5],
        padding: "same",
        with_bias: true,
        activation: null,
      },
      [`${p}conv_bn`]: { class: "batch_norm", from: `${p}conv_depth`, masked_time: true },
      [`${p}conv_act`]: { class: "activation", from: `${p}conv_bn`, activation: "swish" },
      [`${p}conv_out`]: linear(`${p}conv_act`, size),
      [`${p}conv_sum`]: sum(`${p}att_sum`, `${p}conv_out`),
      ...feedForward(`${p}conv_sum`, `${p}ff2_`, "swish"),
      [`${p}ff2_sum`]: half(`${p}conv_sum`, `${p}ff2_down`),
      [`${p}norm`]: norm(`${p}ff2_sum`),
    },
    `${p}norm`,
  ]);
  const network = {
    input: linear("data", size),
    ...layers,
    output: { ...classifier(top), loss: "ctc" },
  };
  return { behavior_version: 12, extern_data: framewise, network };
}

function transformer() {
  const [layers, top] = stack(24, "input", (from, p) => [
    {
      ...attention(from, `${p}att_`, { attention_left_only: true }),
      ...feedForward(`${p}att_sum`, `${p}ff_`, "relu"),
      [`${p}ff_sum`]: sum(`${p}att_sum`, `${p}ff_down`),
    },
    `${p}ff_sum`,
  ]);
  const embedding = {
    embed: linear("data", size),
    input: { class: "positional_encoding", from: "embed", add_to_input: true },
  };
  return {
    extern_data: { ...framewise, data: framewise.classes },
    network: { ...embedding, ...layers, final: norm(top), output: classifier("final") },
  };
}

export const deepNets = {
  "deep-blstm": blstm(),
  "deep-conformer": conformer(),
  "deep-transformer": transformer(),
};
