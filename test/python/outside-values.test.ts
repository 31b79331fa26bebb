// Values that custom code and layers take from elsewhere: files, distributions, other layers.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { migrate, verify } from "returnn-migrate";
import * as nn from "returnn-migrate/nn";
import { importTypeScript } from "../../src/verify/sides/compile";
import { scratchFolder } from "../support/environment";
import { expectEqual } from "../support/verdicts";

const modelFile = () => join(scratchFolder(), "model.ts");

function netReading(text?: string) {
  const file = join(scratchFolder(), "mean");
  if (text !== undefined) writeFileSync(file, text);
  const code = `exec('import numpy as np') or source(0) - np.loadtxt('${file}', dtype='float32')`;
  return jsonNet({ output: { class: "eval", from: "data", eval: code } });
}

function jsonNet(network) {
  const file = join(scratchFolder(), "net.json");
  writeFileSync(file, JSON.stringify({ network, extern_data: { data: { dim: 3 } } }));
  return file;
}

beforeAll(() => nn.ready());

test("numpy.loadtxt gives the model the file's numbers", async () => {
  const output = modelFile();
  await migrate(netReading("# the mean\n1.5e+00\n-2\n0.25\n"), { output });
  const { Model, externData } = importTypeScript(output);
  const result = new Model().forward({ data: nn.input(externData.data, [[[1, 1, 1]]]) }).output;
  expect([...result.data(result.dims)]).toEqual([-0.5, 3, 0.75]);
});

test("a file that is missing leaves the layer to write, and one without numbers is refused", async () => {
  const { layers } = await migrate(netReading(), { output: modelFile() });
  expect(layers.toWrite).toHaveLength(1);
  await expect(migrate(netReading("1\nsecret\n3"), { output: modelFile() })).rejects.toThrow(
    /is no table of numbers/,
  );
});

test("a Bernoulli sample is 1 with its probability", async () => {
  const draw = "tf.compat.v1.distributions.Bernoulli(probs=0.2).sample(tf.shape(source(0)))";
  const output = modelFile();
  const code = `tf.cast(${draw}, tf.float32)`;
  await migrate(jsonNet({ output: { class: "eval", from: "data", eval: code } }), { output });
  const { Model, externData } = importTypeScript(output);
  nn.setSeed(1);
  const frames = Array.from({ length: 1000 }, () => [0, 0, 0]);
  const result = new Model().forward({ data: nn.input(externData.data, [frames]) }).output;
  const values = [...result.data(result.dims)];
  expect(new Set(values)).toEqual(new Set([0, 1]));
  expect(values.filter(Boolean).length / values.length).toBeCloseTo(0.2, 1);
});

test("weights that are computed are refused, and those that are only turned are not", async () => {
  const net = (weights) =>
    jsonNet({
      stored: { class: "variable", shape: [2, 3] },
      weights: { from: "stored", ...weights },
      output: {
        ...{ class: "linear", from: "data", n_out: 2, with_bias: false },
        reuse_params: { map: { W: { layer_output: "weights" } } },
      },
    });
  expectEqual(await verify(net({ class: "swap_axes", axis1: "dim:2", axis2: "dim:3" })));
  await expect(
    migrate(net({ class: "activation", activation: "tanh" }), { output: modelFile() }),
  ).rejects.toThrow(/"weights" are computed/);
});
