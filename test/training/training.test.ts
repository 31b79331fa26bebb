import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { verify } from "returnn-migrate";
import * as nn from "returnn-migrate/nn";
import { cli } from "../support/environment";
import { expectEqual } from "../support/verdicts";
import * as nets from "./nets";
import { migrated, testEdits } from "./support";

const { extern_data, inTraining, linear } = nets;

async function loaded(network, settings = {}) {
  const { model } = await migrated(network, { extern_data, ...settings });
  await nn.ready();
  const generated = await import(model);
  const ones = Array.from({ length: 2 }, () => Array(6).fill(Array(40).fill(1)));
  return { model: new generated.Model(), data: nn.input(generated.externData.data, ones) };
}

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

describe("an edit that only training shows", () =>
  testEdits([
    ["momentum", "momentum: 0.2", "momentum: 0.9", /statistic "norm.running/],
    ["initialiser's scale", "scale: 0.5", "scale: 500", /initial values: .* deviation/],
    ["removed noise", /nn\.randomNormal\([^)]*\)/, "0", /draws normal noise/],
  ]));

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

test("with no loss, the tiny outputs of a wide softmax still give gradients that can be compared", async () => {
  const network = {
    hidden: { class: "linear", from: "data", n_out: 4, activation: "tanh" },
    output: { class: "softmax", from: "hidden", n_out: 60_000, loss: null },
  };
  const { net, model } = await migrated(network, { extern_data });
  expectEqual(await verify(net, { model, gradients: true }));
});
