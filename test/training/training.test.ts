import { readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { migrate, verify } from "returnn-migrate";
import * as nn from "returnn-migrate/nn";
import { cli } from "../support/environment";
import { expectEqual, netFile } from "../support/verdicts";
import { edited } from "../verify/example";
import * as nets from "./nets";

const { extern_data, linear } = nets;

async function migrated(network, settings = {}, options = {}) {
  const net = netFile(network, settings);
  const model = join(dirname(net), "model.ts");
  const { source } = await migrate(net, { output: model, ...options });
  return { net, model, source };
}

async function loaded(network, settings = {}) {
  const { model } = await migrated(network, { extern_data, ...settings });
  await nn.ready();
  const generated = await import(model);
  const ones = Array.from({ length: 2 }, () => Array(6).fill(Array(40).fill(1)));
  return { model: new generated.Model(), data: nn.input(generated.externData.data, ones) };
}

const shown = { is_output_layer: true };
const scored = (from) => ({ class: "softmax", from, loss: "ce" });
const inTraining = (code) => ({
  class: "eval",
  from: "data",
  eval: `self.network.cond_on_train(lambda: ${code}, lambda: source(0))`,
});

/** A little of all that training does. */
const busy = {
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

describe("a generated model in training", () => {
  test("draws and shares dropout masks as RETURNN does", async () => {
    const { model, data } = await loaded(nets.masks);
    const outputs = Object.entries<nn.Tensor>(nn.training(() => model.forward({ data }))).map(
      ([name, x]) => [name, x.toArray(data.dims)],
    );
    expect(nets.describeMasks(Object.fromEntries(outputs))).toEqual(nets.expectedMasks);
  });

  test("without back_prop, trains only what RETURNN moves out of the loop", async () => {
    const { net, model: file } = await migrated(nets.noBackProp, { extern_data });
    const { parameters } = JSON.parse(readFileSync(file.replace(".ts", ".map.json"), "utf8"));
    const { model, data } = await loaded(nets.noBackProp);
    const { gradients } = nn.gradients(model, () =>
      model.forward({ data }).output.markAsLoss("sum"),
    );
    const trained = [...gradients].filter(([, x]) => x.data(x.dims).some((value) => value !== 0));
    expect(trained.map(([name]) => parameters[name].variable).sort()).toEqual(nets.expectedTrained);
    expectEqual(await verify(net, { model: file, gradients: true }));
  });

  test("sees other parameters in each call, and keeps its own", async () => {
    const { model, data } = await loaded(
      { output: linear("data") },
      { param_variational_noise: 0.1 },
    );
    const run = () => {
      const { output } = model.forward({ data });
      return output.toArray(output.dims);
    };
    const before = run();
    expect(nn.training(run)).not.toEqual(nn.training(run));
    expect(run()).toEqual(before);
  });
});

describe("--gradients finds no difference", () => {
  const soft = { data: { dim: 6 }, soft: { dim: 5 } };
  const fused = { class: "batch_norm", from: "data", masked_time: false, ...shown };
  const attention = {
    ...{ class: "self_attention", from: "data:source", n_out: 4, num_heads: 2, total_key_dim: 4 },
    ...{ attention_left_only: true, attention_dropout: 0.2 },
  };
  const stepped = (unit, unit_opts) => ({
    ...{ class: "rec", from: "data", ...shown },
    unit: {
      output: { class: "rec", unit, unit_opts, from: ["data:source", "prev:output"], n_out: 3 },
    },
  });
  test.each<[string, object, object?]>([
    ["with dropout in and out of loops", nets.masks, { extern_data }],
    ["with noise and dropout on parameters", nets.perturbed.network, nets.perturbed.settings],
    ["in the first values of cells and transposed matrices", nets.initialised],
    ["with fused batch norm", { output: linear("fused"), fused }, { behavior_version: 12 }],
    [
      "with attention dropout",
      { output: { class: "rec", from: "data", unit: { output: attention } } },
    ],
    [
      "with cells that drop, step by step",
      {
        output: stepped("nativelstm2", { rec_weight_dropout: 0.2 }),
        highway: stepped("rhn", { depth: 2, dropout: 0.2 }),
      },
    ],
    [
      "with dense targets",
      { output: { ...scored("data"), target: "soft" } },
      { extern_data: soft },
    ],
    ["with zoneout in a search that is trained on", nets.minimumRisk],
    [
      "where the CTC loss clips all of its input",
      { output: { class: "linear", from: "data", activation: "log_softmax", loss: "ctc" } },
    ],
  ])("%s", async (_, network, settings = {}) => {
    expectEqual(await verify(netFile(network, settings), { gradients: true }));
  });

  test("in wrapped layers", async () => {
    const network = { ...busy, bw: { ...busy.bw, dropout: 0.2 } };
    const wrap = ["hidden", "norm", "bw", "steps"];
    expectEqual(await verify(netFile(network), { wrap, gradients: true }));
  });

  test("and says so where it cannot train a batch norm in a loop", async () => {
    const unit = { output: { class: "batch_norm", from: "data:source", masked_time: true } };
    const net = netFile({ output: { class: "rec", from: "data", unit } }, { behavior_version: 12 });
    const verdict = await verify(net, { gradients: true });
    expectEqual(verdict);
    const message = expect.stringContaining("compared outside training");
    expect(verdict.warnings).toContainEqual({ layer: "output/output", message });
  });
});

describe("an edit that only training shows", () => {
  let files;
  beforeAll(async () => (files = await migrated(busy, { behavior_version: 12 })));

  test("is not there at first", async () => {
    const verdict = await verify(files.net, { model: files.model, gradients: true });
    expectEqual(verdict);
    expect(verdict.checks.map(({ subject }) => subject)).toEqual(
      expect.arrayContaining(["objective", "statistic", "gradient", "setting"]),
    );
  });

  test.each<[string, string | RegExp, string, RegExp]>([
    ["momentum", "momentum: 0.2", "momentum: 0.9", /statistic "norm.running/],
    ["initialiser's scale", "scale: 0.5", "scale: 500", /first values: .* deviation/],
    ["joint initialiser", "jointInit: true", "jointInit: false", /first values/],
    ["removed noise", /nn\.randomNormal\([^)]*\)/, "0", /draws normal noise/],
    ["louder noise", "stddev: 0.25", "stddev: 0.3", /old graph/],
    ["parameter noise", /(?<=[nN]oise(: | = ))0.05/, "0", /noise: old graph 0.05/],
    ["zoneout", "0.15", "0.16", /old graph/],
    ["decayed forget bias", "forgetBias:", "forgetBiasInit:", /gradient "fw.bias"/],
    [
      "mask in each step",
      "rate: outputDropout,",
      "rate: outputDropout, perStep: true,",
      /old graph/,
    ],
    [
      "mask for each direction",
      "this.bw.forward(fwInput",
      "this.bw.forward(nn.dropout(this.norm.forward(x), { rate: 0.1, axis: hiddenDim })",
      /share a mask/,
    ],
  ])("%s", async (_, from, to, message) => {
    writeFileSync(files.model, edited(files.source, [from, to]));
    const { status, firstDifference } = await verify(files.net, {
      model: files.model,
      gradients: true,
    });
    expect(status).toBe("different");
    expect(firstDifference.message).toMatch(message);
  });
});

test.each<[string, object, string]>([
  ["a branch for training", { output: inTraining("source(0) * 2.0") }, "train_flag"],
  [
    "a highway cell's dropout",
    { output: { class: "rec", unit: "rhn", from: "data", n_out: 3, unit_opts: { dropout: 0.2 } } },
    '"dropout": 0.2',
  ],
  [
    "parameter noise",
    { output: linear("data", { param_variational_noise: 0.1 }) },
    '"param_variational_noise": 0.1',
  ],
])("export takes %s", async (_, network, text) => {
  const { model } = await migrated(network);
  const output = join(dirname(model), "net.config");
  expect(cli(["export", model, "-o", output])).toMatchObject({ status: 0 });
  expect(readFileSync(output, "utf8")).toContain(text);
});
