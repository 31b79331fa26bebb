// What a model does differently in training, scoring and search, and what it tells of the rest.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { migrate, verify } from "returnn-migrate";
import * as nn from "returnn-migrate/nn";
import { fixtures, scratchFolder } from "../support/environment";
import { expectEqual, netFile } from "../support/verdicts";

async function migrated(file) {
  const output = join(scratchFolder(), "model.ts");
  const { notices, layers } = await migrate(file, { output });
  await nn.ready();
  nn.setSeed(1);
  const generated = await import(output);
  const input = (key, rows) => nn.input(generated.externData[key], rows);
  const messages = notices.map(({ layer, message }) => `${layer ?? "net"}: ${message}`);
  return {
    model: new generated.Model(),
    input,
    messages,
    layers,
    source: readFileSync(output, "utf8"),
  };
}

const frames = (size) => [
  [0.5, -1, 2].map((x) => Array.from({ length: size }, (_, at) => x + at / 4)),
];
const searchNet = join(fixtures, "layers/search/search-only-outputs.json");
const { network: decoder } = JSON.parse(readFileSync(searchNet, "utf8"));
const softmax = (more = {}) => ({ class: "softmax", from: "data", loss: "ce", ...more });

test("outputs with only_on_search come with a search, and not with targets", async () => {
  const { model, input, layers } = await migrated(searchNet);
  const data = input("data", frames(4));
  const found = model.forward({ data, classes: nn.beamSearch() });
  const rows = [nn.batchDim, found.output.beamDim];
  expect(found.beam_scores.data(rows)).toEqual(nn.beamScores(found.output).data(rows));
  expect(Object.keys(found)).toEqual(expect.arrayContaining(["lengths", "confidence"]));
  const scored = model.forward({ data, classes: input("classes", [[1, 2]]) });
  expect(Object.keys(scored).sort()).toEqual(["output", "output/probs"]);
  expect(layers.unused).toEqual([]);
});

test("one that cannot be carried over is named, and the search and the others stay", async () => {
  const only = { only_on_search: true, is_output_layer: true };
  const file = netFile({
    ...decoder,
    unknown: { class: "rescorer", from: "output", ...only },
    reference: { class: "length", from: "data:classes", ...only },
  });
  const { model, input, messages } = await migrated(file);
  expect(messages).toEqual([
    expect.stringMatching(/^unknown: .*left out: there is no layer class "rescorer"/),
    expect.stringMatching(/^reference: .*left out: it needs the input "classes"/),
  ]);
  const found = model.forward({ data: input("data", frames(6)), classes: nn.beamSearch() });
  expect(found).toHaveProperty("lengths");
});

test("the layer that search_output_layer names is an output of the search", async () => {
  const network = {
    gist: decoder.gist,
    output: decoder.output,
    best: { class: "decide", from: "output" },
  };
  const { model, input } = await migrated(netFile(network, { search_output_layer: ["best"] }));
  const { best } = model.forward({ data: input("data", frames(6)), classes: nn.beamSearch() });
  expect(best.beamDim).toBeUndefined();
});

test("a loss with only_on_eval counts in scoring, and is zero in training", async () => {
  const file = netFile({ probe: softmax({ only_on_eval: true }), output: softmax() });
  const { model, input } = await migrated(file);
  const batch = { data: input("data", frames(6)), classes: input("classes", [[1, 2, 3]]) };
  const { losses } = nn.collectLosses(() => model.forward(batch));
  expect(losses.get("probe").sum.item()).toBeGreaterThan(0);
  const weights = () =>
    [model.probe, model.output].map(({ weight }) => String(weight.data(weight.dims)));
  const before = weights();
  nn.trainStep(model, nn.optimizers.adam(0.1), () => model.forward(batch));
  expect(weights().map((after, index) => after === before[index])).toEqual([true, false]);
  expectEqual(await verify(file, { gradients: true }));
});

test("a variable starts as its init_by_layer draws", async () => {
  const { source, messages, layers } = await migrated(
    join(fixtures, "layers/training/init-by-layer.config"),
  );
  expect(source).toContain("nn.init.uniform({ min: -0.25, max: 0.25 })");
  expect(source).toContain("nn.init.normal({ mean: 1, stddev: 3 })");
  expect(source).toContain("initial: 0.75");
  expect([messages, layers.unused]).toEqual([[], []]);
});

const cell = { class: "rec", from: "data", unit: "standardlstm", n_out: 2 };
const attention = {
  class: "self_attention",
  from: "data",
  n_out: 2,
  num_heads: 1,
  total_key_dim: 1,
};

test.each([
  [/keep_over_epoch becomes state/, { ...cell, initial_state: { c: "keep_over_epoch", h: 0 } }, {}],
  [
    /keep_over_epoch is not carried/,
    { ...attention, initial_state: "keep_over_epoch_no_init" },
    {},
  ],
  [/init_by_layer is not carried/, { class: "variable", shape: [2], init_by_layer: "data" }, {}],
  [/L2 is no part of the objective/, softmax({ L2: 0.1 }), { decouple_constraints: true }],
  [/search_output_layer names "best"/, decoder.output, { search_output_layer: "best" }],
])("a notice says: %s", async (message, output, settings) => {
  const { notices } = await migrate(netFile({ gist: decoder.gist, output }, settings));
  expect(notices.map((notice) => notice.message)).toEqual([expect.stringMatching(message)]);
});

test.each([
  [/"inf_value" is not a number above 0/, attention, { inf_value: "big" }],
  [/"decouple_constraints" is not True or False/, cell, { decouple_constraints: "maybe" }],
  [
    /with inf_value = 5 it sees later steps/,
    {
      class: "rec",
      from: "data",
      unit: { output: { ...attention, from: "data:source", attention_left_only: true } },
    },
    { inf_value: 5 },
  ],
])("a setting is refused: %s", async (message, output, settings) => {
  await expect(migrate(netFile({ output }, settings))).rejects.toThrow(message);
});

test("a layer that depends on a setting is not wrapped, since it would lose that", async () => {
  const file = netFile({ output: attention }, { inf_value: 5 });
  const { layers, notices } = await migrate(file, { wrap: ["output"] });
  expect(layers.migrated).toEqual(["output"]);
  expect(notices[0].message).toMatch(/depends on the config's inf_value/);
});

test("a function that only one branch of a cond needs is left to write", async () => {
  const unknown = { class: "eval", from: "data", eval: { $python: "augment" } };
  const inner = { class: "subnetwork", from: "data", subnetwork: { output: unknown } };
  for (const true_layer of [unknown, inner]) {
    const false_layer = { class: "copy", from: "data" };
    const output = { class: "cond", from: [], condition: "flag", true_layer, false_layer };
    const { layers } = await migrate(netFile({ flag: { class: "train_flag" }, output }));
    expect(layers.toWrite).toEqual(["output"]);
  }
});
