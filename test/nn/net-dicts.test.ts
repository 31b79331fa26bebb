// Each ready-made model against a net dict that spells it out, run as RETURNN runs it.
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { tf } from "../../src/backend";
import { resolveNet, runNet } from "../../src/legacy";
import * as nn from "../../src/nn";
import { readNet } from "../../src/read";
import { batchDim, expectClose, features, inDim, scramble, timeDim, unpadded } from "./support";

beforeAll(() => nn.ready());

type Layers = Record<string, object>;

const axis = timeDim;
const labelTimeDim = nn.SpatialDim("label-time");
const vocabDim = nn.FeatureDim("vocab", 5);

/** Layers are named as the modules are, with `-` for the dots, which variable names have as `__`. */
function parameterName(variable: string): string {
  const [layer, own] = variable
    .split("/")
    .filter((part) => part !== "batch_norm")
    .slice(-2);
  const names: Record<string, string> = {
    W: ".weight",
    QKV: ".qkv.weight",
    encoding_matrix: ".weight",
    b: ".bias",
    v2_gamma: ".scale",
    v2_beta: ".bias",
    v2_mean: ".runningMean",
    v2_variance: ".runningVariance",
    [layer.replaceAll("__", "-")]: "",
  };
  return layer.replaceAll("__", ".") + (names[own] ?? `.${own}`);
}

async function runDict(
  network: Layers,
  model: nn.Module,
  inputs: Record<string, nn.Tensor>,
  search = false,
) {
  const folder = mkdtempSync(join(tmpdir(), "nn-"));
  const path = join(folder, "net.json");
  const externData = { data: { dim: inDim.size }, classes: { dim: vocabDim.size, sparse: true } };
  writeFileSync(path, JSON.stringify({ network, extern_data: externData, ...fiveFrames }));
  const net = await resolveNet(await readNet(path));
  rmSync(folder, { recursive: true });
  const parameters = new Map(model.namedParameters());
  expect([...net.variables.keys()].map(parameterName).sort()).toEqual(
    [...parameters.keys()].sort(),
  );
  const values = Object.entries(inputs).map(([key, x]) => {
    const tensor = tf.tensor(x.data(x.dims), x.shape, x.dtype);
    return [key, { tensor, lengths: [x.lengths(x.dims[1])] }] as const;
  });
  return runNet(net, {
    inputs: new Map(values),
    search,
    weights: ({ name, shape }) => {
      const parameter = parameters.get(parameterName(name)) as nn.Parameter;
      return tf.tensor(parameter.data(parameter.dims), [...shape]);
    },
  });
}

function sequencesOf(result: Awaited<ReturnType<typeof runDict>>, path = "output"): number[][] {
  const { tensor, axes } = result.layers.get(path)!;
  const dims = axes.map(
    ({ kind, name, size }) =>
      ({ batch: batchDim, dynamic: axis, static: nn.FeatureDim(name, size) })[kind],
  );
  const lengths = axes.find(({ kind }) => kind === "dynamic")?.lengths;
  return unpadded(nn.tensor(tensor.dataSync(), dims, { shape: tensor.shape, lengths }), axis);
}

const linear = (from: string, size: number, more = {}) => ({
  class: "linear",
  from,
  n_out: size,
  activation: null,
  ...more,
});
const norm = (from: string) => ({ class: "layer_norm", from });
const sum = (...from: string[]) => ({ class: "combine", kind: "add", from });
const formula = (text: string, ...from: string[]) => ({ class: "eval", eval: text, from });
const selfAttention = (from: string, more = {}) => ({
  class: "self_attention",
  from,
  num_heads: 2,
  total_key_dim: 4,
  n_out: 4,
  ...more,
});

function feedForward(name: string, from: string, activation: string): Layers {
  return {
    [`${name}Norm`]: norm(from),
    [`${name}-expand`]: linear(`${name}Norm`, 16, { activation }),
    [`${name}-contract`]: linear(`${name}-expand`, 4),
  };
}

test.each([false, true])("self-attention with a key shift, causal: %s", async (causal) => {
  const options = { numHeads: 2, valueDim: nn.FeatureDim("value", 6), bias: false };
  const model = scramble(
    Object.assign(new nn.Module(), {
      shift: new nn.RelativePositionalEncoding(nn.FeatureDim("shift", 2), { clipping: 2 }),
      output: new (causal ? nn.CausalSelfAttention : nn.SelfAttention)(inDim, options),
    }),
  );
  const data = features([5, 3]);
  const network = {
    shift: { class: "relative_positional_encoding", from: "data", n_out: 2, clipping: 2 },
    output: selfAttention("data", { n_out: 6, key_shift: "shift", attention_left_only: causal }),
  };
  const [y] = [model.output.forward(data, { axis, keyShift: model.shift })].flat() as nn.Tensor[];
  expectClose(unpadded(y, axis), sequencesOf(await runDict(network, model, { data })));
});

test("Transformer, scoring and searching", async () => {
  const plain = { with_bias: false };
  const embedding = (name: string, from: string): Layers => ({
    [`${name}Embedding`]: linear(from, 4, plain),
    [`${name}Scaled`]: formula("source(0) * 2", `${name}Embedding`),
    [name]: { class: "positional_encoding", from: `${name}Scaled`, add_to_input: true },
  });
  const attention = (layer: string, from: string, causal: boolean): Layers => ({
    [`${layer}-attentionNorm`]: norm(from),
    [`${layer}-attention`]: selfAttention(`${layer}-attentionNorm`, {
      attention_left_only: causal,
    }),
    [`${layer}-attention-proj`]: linear(`${layer}-attention`, 4, plain),
    attended: sum(from, `${layer}-attention-proj`),
  });
  const heads = (name: string, from: string): Layers => ({
    [`decoder-layers-0-cross-${name}`]: linear(from, 4, plain),
    [name]: {
      class: "split_dims",
      from: `decoder-layers-0-cross-${name}`,
      axis: "F",
      dims: [2, 2],
    },
  });
  const unit = {
    ...embedding("target", "prev:label"),
    ...attention("decoder-layers-0", "target", true),
    "decoder-layers-0-crossNorm": norm("attended"),
    ...heads("query", "decoder-layers-0-crossNorm"),
    energy: {
      class: "dot",
      from: ["base:key", "query"],
      red1: -1,
      red2: -1,
      var1: "T",
      var2: "T?",
    },
    weights: { class: "softmax_over_spatial", from: "energy", energy_factor: 2 ** -0.5 },
    context: { class: "generic_attention", weights: "weights", base: "base:value" },
    merged: { class: "merge_dims", from: "context", axes: "static" },
    "decoder-layers-0-cross-proj": linear("merged", 4, plain),
    informed: sum("attended", "decoder-layers-0-cross-proj"),
    ...feedForward("decoder-layers-0-ff", "informed", "relu"),
    fed: sum("informed", "decoder-layers-0-ff-contract"),
    "decoder-norm": norm("fed"),
    logits: linear("decoder-norm", 5, { is_output_layer: true }),
    label: {
      class: "choice",
      from: "logits",
      input_type: "logits",
      target: "classes",
      beam_size: 3,
      initial_output: 0,
    },
    output: { class: "copy", from: "label" },
    end: { class: "compare", from: "label", value: 0 },
  };
  const network = {
    ...embedding("source", "data"),
    ...attention("encoder-layers-0", "source", false),
    ...feedForward("encoder-layers-0-ff", "attended", "relu"),
    fed: sum("attended", "encoder-layers-0-ff-contract"),
    "encoder-norm": norm("fed"),
    ...heads("key", "encoder-norm"),
    ...heads("value", "encoder-norm"),
    output: {
      class: "rec",
      from: [],
      unit,
      target: "classes",
      include_eos: true,
      max_seq_len: "max_len_from('base:source') * 3",
    },
  };
  const options = {
    modelDim: nn.FeatureDim("model", 4),
    numLayers: 1,
    numHeads: 2,
    attentionBias: false,
  };
  const model = scramble(new nn.Transformer(inDim, vocabDim, options));
  // In a loop, the name "output" is taken.
  const renamed = Object.assign(new nn.Module(), { logits: model.output }, model);
  const data = features([3, 2]);
  const classes = nn.tensor(
    [
      [2, 0],
      [1, 4, 3, 0],
    ],
    [batchDim, labelTimeDim],
    { sparseDim: vocabDim },
  );

  const { logits } = model.forward(data, { axis, target: classes });
  const scored = await runDict(network, renamed, { data, classes });
  expectClose(unpadded(logits, labelTimeDim), sequencesOf(scored, "output/logits"));

  const found = model.forward(data, { axis, target: nn.beamSearch({ beamSize: 3 }) });
  const dims = [batchDim, found.labels.beamDim!];
  const rows = (found.labels.toArray([...dims, found.axis]) as number[][][]).flat();
  const expected = (await runDict(network, renamed, { data }, true)).beams!.flat();
  expect(found.labels.lengths(found.axis).map((length, row) => rows[row].slice(0, length))).toEqual(
    expected.map(({ labels }) => labels),
  );
  expectClose(
    nn.beamScores(found.labels).data(dims),
    expected.map(({ score }) => score),
  );
});

/** Transformer-XL attention over five frames, with the sinusoids of all distances as a constant. */
function relativeAttention(name: string, from: string): Layers {
  const frames = [0, 1, 2, 3, 4];
  const waves = frames.map((query) =>
    frames.map((key) =>
      [Math.sin, Math.cos].flatMap((wave) => [1, 1e-4].map((rate) => wave((key - query) * rate))),
    ),
  );
  const [time, keys, heads, head] = ["time", "keys", "heads", "head"].map((id) => ({ $dim: id }));

  const bias = { class: "variable", shape: [heads, head], add_batch_axis: false };
  return {
    [`${name}-qkv`]: linear(from, 12),
    byHead: { class: "split_dims", from: `${name}-qkv`, axis: "F", dims: [heads, { $dim: "qkv" }] },
    ...Object.fromEntries(
      [0, 1, 2].map((part) => [
        `part${part}`,
        {
          class: "slice",
          from: "byHead",
          axis: "F",
          slice_start: 2 * part,
          slice_end: 2 * part + 2,
          out_dim: head,
        },
      ]),
    ),
    key: { class: "reinterpret_data", from: "part1", set_dim_tags: { T: keys } },
    value: { class: "reinterpret_data", from: "part2", set_dim_tags: { T: keys } },
    waves: {
      class: "constant",
      value: { $array: waves, dtype: "float32" },
      shape: [time, keys, { $dim: "waves" }],
    },
    [`${name}-positions`]: linear("waves", 4, { with_bias: false }),
    distance: { class: "split_dims", from: `${name}-positions`, axis: "F", dims: [heads, head] },
    [`${name}-contentBias`]: bias,
    [`${name}-positionBias`]: bias,
    contentQuery: sum("part0", `${name}-contentBias`),
    positionQuery: sum("part0", `${name}-positionBias`),
    byContent: {
      class: "dot",
      from: ["contentQuery", "key"],
      reduce: head,
      var1: time,
      var2: keys,
    },
    products: { class: "combine", kind: "mul", from: ["positionQuery", "distance"] },
    byPosition: { class: "reduce", mode: "sum", from: "products", axis: head },
    energy: sum("byContent", "byPosition"),
    weights: {
      class: "softmax_over_spatial",
      from: "energy",
      axis: keys,
      energy_factor: 2 ** -0.5,
    },
    context: { class: "dot", from: ["weights", "value"], reduce: keys, var1: time, var2: head },
    merged: { class: "merge_dims", from: "context", axes: [heads, head], keep_order: true },
    [`${name}-proj`]: linear("merged", 4),
  };
}

const fiveFrames = {
  dims: Object.fromEntries(
    Object.entries({ time: 5, keys: 5, heads: 2, head: 2, qkv: 6, waves: 4, data: 4 }).map(
      ([name, size]) => {
        const kind = ["time", "keys", "heads"].includes(name) ? "spatial" : "feature";
        return [name, { name, size, kind }];
      },
    ),
  ),
};

const fixTime = (from: string) => ({
  class: "split_dims",
  from,
  axis: "T",
  dims: [{ $dim: "time" }],
});
const valuesOf = (result: Awaited<ReturnType<typeof runDict>>) =>
  result.layers.get("output")!.tensor.dataSync();
const batchMajor = (from: string) => ({
  class: "transpose",
  from,
  perm: ["B", { $dim: "time" }, "F"],
});

test("RelPosSelfAttention", async () => {
  const attention = new nn.RelPosSelfAttention(inDim, { numHeads: 2, outDim: inDim });
  const model = scramble(Object.assign(new nn.Module(), { attention }));
  const data = features([5, 5]);
  const network = {
    fixed: fixTime("data"),
    ...relativeAttention("attention", "fixed"),
    output: batchMajor("attention-proj"),
  };
  const y = attention.forward(data, { axis });
  expectClose(y.data([batchDim, axis, inDim]), valuesOf(await runDict(network, model, { data })));
});

test("Conformer", async () => {
  const half = (from: string, block: string) => formula("source(0) + 0.5 * source(1)", from, block);
  const conv = (from: string) => ({
    class: "conv",
    from,
    filter_size: [3, 3],
    strides: 2,
    padding: 1,
    n_out: 2,
    with_bias: true,
    activation: "relu",
  });
  const network = {
    image: { class: "split_dims", from: "data", axis: "F", dims: [-1, 1] },
    "input-convs-0": conv("image"),
    flat: { class: "merge_dims", from: "input-convs-0", axes: "static" },
    "input-proj": linear("flat", 4),
    fixed: fixTime("input-proj"),
    ...feedForward("layers-0-ff1", "fixed", "swish"),
    first: half("fixed", "layers-0-ff1-contract"),
    "layers-0-attentionNorm": norm("first"),
    ...relativeAttention("layers-0-attention", "layers-0-attentionNorm"),
    second: sum("first", "layers-0-attention-proj"),
    "layers-0-convNorm": norm("second"),
    "layers-0-conv-expand": linear("layers-0-convNorm", 8),
    gated: { class: "gating", from: "layers-0-conv-expand", activation: "identity" },
    "layers-0-conv-depthwise": {
      class: "conv",
      from: "gated",
      filter_size: [4],
      padding: "same",
      groups: 4,
      n_out: 4,
      with_bias: true,
    },
    "layers-0-conv-norm": {
      class: "batch_norm",
      from: "layers-0-conv-depthwise",
      param_version: 2,
      masked_time: true,
      update_sample_only_in_training: true,
    },
    activated: { class: "activation", from: "layers-0-conv-norm", activation: "swish" },
    "layers-0-conv-proj": linear("activated", 4),
    third: sum("second", "layers-0-conv-proj"),
    ...feedForward("layers-0-ff2", "third", "swish"),
    fourth: half("third", "layers-0-ff2-contract"),
    "layers-0-norm": norm("fourth"),
    output: batchMajor("layers-0-norm"),
  };
  const outDim = nn.FeatureDim("model", 4);
  const options = {
    numLayers: 1,
    numHeads: 2,
    kernelSize: 4,
    subsampling: [2],
    subsamplingChannels: 2,
  };
  const model = scramble(new nn.Conformer(inDim, outDim, options));
  model.layers[0].conv.norm.runningVariance.assign([0.5, 0.8, 1.3, 2]);
  const data = features([9, 9]);
  const [y, outAxis] = model.forward(data, { axis });
  expectClose(
    y.data([batchDim, outAxis, outDim]),
    valuesOf(await runDict(network, model, { data })),
  );
});
