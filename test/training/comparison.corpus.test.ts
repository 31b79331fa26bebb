import { readdirSync } from "node:fs";
import { join } from "node:path";
import { verify } from "returnn-migrate";
import { corpus, describeWithCorpus } from "../support/environment";
import { expectEqual, netFile } from "../support/verdicts";
import * as nets from "./nets";
import { testEdits } from "./support";

const { busy, extern_data, linear, scored, shown } = nets;

describeWithCorpus("--gradients finds no difference", () => {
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
    ["in the initial values of cells and transposed matrices", nets.initialised],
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

  test("in the corpus's nets on training", async () => {
    const folder = join(corpus, "faults/training");
    for (const name of readdirSync(folder))
      expectEqual(await verify(join(folder, name), { gradients: true }));
  });

  test("in a net with a little of everything", async () => {
    const verdict = await verify(netFile(busy, { behavior_version: 12 }), { gradients: true });
    expectEqual(verdict);
    expect(verdict.checks.map(({ subject }) => subject)).toEqual(
      expect.arrayContaining(["objective", "statistic", "gradient", "setting"]),
    );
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

describeWithCorpus("a further edit that only training shows", () =>
  testEdits([
    ["joint initialiser", "jointInit: true", "jointInit: false", /initial values/],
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
  ]),
);
