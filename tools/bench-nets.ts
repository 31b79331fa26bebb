// The nets that the benchmarks run, at the sizes of published systems.
import { blstm, conformer, transformer } from "./deep-nets";

const sizes = { inputs: 40, labels: 10_025, size: 512, hidden: 2048, heads: 8, filter: 32 };
const framesIn10Seconds = 1000;
const labelsIn10Seconds = 40;

const linear = (from, n_out, more = {}) => ({
  class: "linear",
  from,
  n_out,
  activation: null,
  ...more,
});
const pool = (from, pool_size) => ({
  class: "pool",
  mode: "max",
  padding: "same",
  from,
  pool_size,
});

/** Two strided convolutions leave a quarter of the frames. */
export function subsampledConformer(depth: number) {
  const net = conformer(depth, sizes);
  const halve = (from, width: number) => ({
    in_spatial_dims: ["T", `dim:${width}`],
    class: "conv",
    from,
    n_out: 64,
    filter_size: [3, 3],
    strides: [2, 2],
    padding: "same",
    with_bias: true,
    activation: "relu",
  });
  const front = {
    image: { class: "split_dims", from: "data", axis: "F", dims: [-1, 1] },
    half: halve("image", 40),
    quarter: halve("half", 20),
    frames: { class: "merge_dims", from: "quarter", axes: ["dim:10", "dim:64"] },
    input: linear("frames", sizes.size),
  };
  return { ...net, network: { ...net.network, ...front } };
}

function attentionDecoder() {
  const network = {};
  let from: string | string[] = "data";
  for (const [index, factor] of [3, 2, 1, 1, 1, 1].entries()) {
    const pair = [1, -1].map((direction) => {
      const name = `lstm${index}_${direction > 0 ? "fw" : "bw"}`;
      network[name] = { class: "rec", unit: "nativelstm2", from, direction, n_out: 1024 };
      return name;
    });
    if (factor > 1) network[`lstm${index}_pool`] = pool(pair, [factor]);
    from = factor > 1 ? `lstm${index}_pool` : pair;
  }
  const unit = {
    embed: linear("output", 621, { with_bias: false, initial_output: 0 }),
    cell: {
      class: "rnn_cell",
      from: ["prev:embed", "prev:context"],
      unit: "LSTMBlock",
      n_out: 1000,
    },
    query: linear("cell", 1024, { with_bias: false }),
    match: { class: "combine", kind: "add", from: ["base:keys", "query"] },
    match_tanh: { class: "activation", from: "match", activation: "tanh" },
    energy: linear("match_tanh", 1, { with_bias: false }),
    weights: { class: "softmax_over_spatial", from: "energy" },
    attended: { class: "generic_attention", weights: "weights", base: "base:encoder" },
    context: { class: "merge_dims", from: "attended", axes: "except_batch" },
    readout_in: linear(["cell", "prev:embed", "context"], 1000),
    readout: { class: "reduce_out", from: "readout_in", mode: "max", num_pieces: 2 },
    label_prob: { class: "softmax", from: "readout", target: "classes", loss: "ce" },
    output: {
      class: "choice",
      from: "label_prob",
      target: "classes",
      beam_size: 12,
      initial_output: 0,
    },
    end: { class: "compare", from: "output", value: 0 },
  };
  return {
    extern_data: { data: { dim: sizes.inputs }, classes: { dim: sizes.labels, sparse: true } },
    network: {
      ...network,
      encoder: { class: "copy", from },
      keys: linear("encoder", 1024),
      output: { class: "rec", from: [], target: "classes", max_seq_len: labelsIn10Seconds, unit },
    },
  };
}

export const benchNets = {
  blstm: { net: blstm(6, sizes), length: framesIn10Seconds, search: false },
  conformer: { net: subsampledConformer(12), length: framesIn10Seconds, search: false },
  attention: { net: attentionDecoder(), length: framesIn10Seconds, search: true },
  transformer: { net: transformer(24, sizes), length: labelsIn10Seconds, search: false },
};
