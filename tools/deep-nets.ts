// Nets as deep as published ones but narrow, so that hundreds of faults can be tried in them.
const narrow = { inputs: 20, labels: 200, size: 24, hidden: 48, heads: 4, filter: 5 };
/** The benchmarks make the same nets wide. */
export type Sizes = typeof narrow;

const framewise = ({ inputs, labels }: Sizes) => ({
  data: { dim: inputs },
  classes: { dim: labels, sparse: true },
});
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

export function blstm(depth: number, sizes: Sizes) {
  const lstm = (from, direction) => ({
    class: "rec",
    unit: "nativelstm2",
    from,
    direction,
    n_out: sizes.size,
  });
  const [layers, top] = stack(depth, "data", (from, p) => [
    { [`${p}fw`]: lstm(from, 1), [`${p}bw`]: lstm(from, -1) },
    [`${p}fw`, `${p}bw`],
  ]);
  const output = { ...linear(top, sizes.labels, "log_softmax"), loss: "ce", target: "classes" };
  return { extern_data: framewise(sizes), network: { ...layers, output } };
}

const feedForward = (from, p, activation, { size, hidden }: Sizes) => ({
  [`${p}norm`]: norm(from),
  [`${p}up`]: linear(`${p}norm`, hidden, activation),
  [`${p}down`]: linear(`${p}up`, size),
});
const attention = (from, p, { size, heads }: Sizes, options = {}) => ({
  [`${p}norm`]: norm(from),
  [`${p}heads`]: {
    class: "self_attention",
    from: `${p}norm`,
    n_out: size,
    num_heads: heads,
    total_key_dim: size,
    ...options,
  },
  [`${p}out`]: linear(`${p}heads`, size),
  [`${p}sum`]: sum(from, `${p}out`),
});

export function conformer(depth: number, sizes: Sizes) {
  const { size } = sizes;
  const [layers, top] = stack(depth, "input", (from, p) => [
    {
      ...feedForward(from, `${p}ff1_`, "swish", sizes),
      [`${p}ff1_sum`]: half(from, `${p}ff1_down`),
      ...attention(`${p}ff1_sum`, `${p}att_`, sizes),
      [`${p}conv_norm`]: norm(`${p}att_sum`),
      [`${p}conv_in`]: linear(`${p}conv_norm`, 2 * size),
      [`${p}conv_gate`]: { class: "gating", from: `${p}conv_in`, activation: "identity" },
      [`${p}conv_depth`]: {
        class: "conv",
        from: `${p}conv_gate`,
        n_out: size,
        groups: size,
        filter_size: [sizes.filter],
        padding: "same",
        with_bias: true,
        activation: null,
      },
      [`${p}conv_bn`]: { class: "batch_norm", from: `${p}conv_depth`, masked_time: true },
      [`${p}conv_act`]: { class: "activation", from: `${p}conv_bn`, activation: "swish" },
      [`${p}conv_out`]: linear(`${p}conv_act`, size),
      [`${p}conv_sum`]: sum(`${p}att_sum`, `${p}conv_out`),
      ...feedForward(`${p}conv_sum`, `${p}ff2_`, "swish", sizes),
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
  return { behavior_version: 12, extern_data: framewise(sizes), network };
}

export function transformer(depth: number, sizes: Sizes) {
  const [layers, top] = stack(depth, "input", (from, p) => [
    {
      ...attention(from, `${p}att_`, sizes, { attention_left_only: true }),
      ...feedForward(`${p}att_sum`, `${p}ff_`, "relu", sizes),
      [`${p}ff_sum`]: sum(`${p}att_sum`, `${p}ff_down`),
    },
    `${p}ff_sum`,
  ]);
  const embedding = {
    embed: linear("data", sizes.size),
    input: { class: "positional_encoding", from: "embed", add_to_input: true },
  };
  return {
    extern_data: { ...framewise(sizes), data: framewise(sizes).classes },
    network: { ...embedding, ...layers, final: norm(top), output: classifier("final") },
  };
}

export const deepNets = {
  "deep-blstm": blstm(8, { ...narrow, size: 32 }),
  "deep-conformer": conformer(12, narrow),
  "deep-transformer": transformer(24, narrow),
};
