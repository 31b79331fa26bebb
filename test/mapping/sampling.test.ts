// Draws that no recording can hold, against the distributions that they must have.
import { migrate } from "returnn-migrate";
import * as nn from "returnn-migrate/nn";
import { importTypeScript } from "../../src/verify/sides/compile";
import { netFile } from "../support/verdicts";

beforeAll(() => nn.ready());

const [sequences, steps] = [500, 8];
const filled = (value) => Array.from({ length: sequences }, () => Array(steps).fill(value));

async function outputOf(network, inputs) {
  const extern_data = { data: { dim: 3 }, classes: { dim: 3, sparse: true } };
  const file = netFile(network, { extern_data });
  const { source, notices } = await migrate(file);
  const { Model, externData } = importTypeScript(file.replace(/json$/, "ts"), source);
  const given = Object.keys(externData).map((key) => [key, nn.input(externData[key], inputs[key])]);
  nn.setSeed(1);
  const { output } = new Model().forward(Object.fromEntries(given));
  return { values: Array.from<number>(output.raw.dataSync()), notices };
}

test.each([
  [true, [0.1, 0.2, 0.7]],
  [{ gold_mixin_prob: 0.5 }, [0.55, 0.1, 0.35]],
])("scheduled_sampling = %j draws labels, and mixes the target in", async (sampling, shares) => {
  const choice = { class: "choice", from: "data:source", target: "classes", beam_size: 2 };
  const unit = { output: { ...choice, scheduled_sampling: sampling } };
  const { values, notices } = await outputOf(
    { output: { class: "rec", from: "data", unit } },
    { data: filled([0.1, 0.2, 0.7]), classes: filled(0) },
  );
  expect(values).toHaveLength(sequences * steps);
  shares.forEach((share, label) => {
    expect(values.filter((value) => value === label).length / values.length).toBeCloseTo(share, 1);
  });
  expect(notices.map(({ message }) => message).join()).toMatch(/only scores given targets/);
});

test.each([
  ["tf.random.uniform(tf.shape(x), x, 3.0 * x)", 4, 4 / Math.sqrt(12)],
  ["tf.random.normal(tf.shape(x), x, 0.25 * x)", 2, 0.5],
  ["tf.compat.v1.distributions.Bernoulli(probs=0.1 * x, dtype=tf.float32).sample()", 0.2, 0.4],
])("%s takes its parameters from each position", async (code, mean, deviation) => {
  const output = { class: "eval", from: "data", eval: code.replace(/\bx\b/g, "source(0)") };
  const { values } = await outputOf({ output }, { data: filled([2, 2, 2]) });
  const average = (of) => values.reduce((sum, value) => sum + of(value), 0) / values.length;
  expect(average((value) => value)).toBeCloseTo(mean, 1);
  expect(Math.sqrt(average((value) => (value - mean) ** 2))).toBeCloseTo(deviation, 1);
});
