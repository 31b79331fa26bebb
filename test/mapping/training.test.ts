import { dirname, join } from "node:path";
import { migrate } from "returnn-migrate";
import * as nn from "returnn-migrate/nn";
import { netFile } from "../support/verdicts";

const extern_data = { data: { dim: 4, sparse: true }, classes: { dim: 4, sparse: true } };
const encoder = {
  embed: { class: "linear", from: "data", n_out: 8 },
  fw: { class: "rec", unit: "lstm", from: "embed", n_out: 12, L2: 1e-5 },
  bw: { class: "rec", unit: "lstm", from: "embed", n_out: 12, direction: -1 },
  encoder: { class: "copy", from: ["fw", "bw"], dropout: 0.05 },
};

/** All sequences of two and three of the labels 1 to 3. */
const sequences = [1, 2, 3].flatMap((a) =>
  [1, 2, 3].flatMap((b) => [
    [a, b],
    [a, b, 1],
    [a, b, 2],
    [a, b, 3],
  ]),
);
const isHeldOut = (_, index) => index % 7 === 3;

async function trained(network, sourceOf, targetOf, steps) {
  const file = netFile(network, { extern_data });
  const output = join(dirname(file), "model.ts");
  await migrate(file, { output });
  await nn.ready();
  nn.setSeed(1);
  const generated = await import(output);
  const model = new generated.Model();
  const input = (key, rows) => nn.input(generated.externData[key], rows);
  const rows = sequences.filter((row, index) => !isHeldOut(row, index));
  const batch = {
    data: input("data", rows.map(sourceOf)),
    classes: input("classes", rows.map(targetOf)),
  };
  const optimizer = nn.optimizers.adam(0.03);
  for (let step = 0; step < steps; step++)
    nn.trainStep(model, optimizer, () => model.forward(batch));
  return { generated, model, all: input("data", sequences.map(sourceOf)) };
}

const shareRight = (answers, targetOf) =>
  answers.filter((answer, index) => `${answer}` === `${targetOf(sequences[index])}`).length /
  answers.length;

test("a migrated CTC model learns to read labels that each last two frames", async () => {
  const network = { ...encoder, output: { class: "softmax", from: "encoder", loss: "ctc" } };
  const stretched = (row) => row.flatMap((label) => [label, 0]);
  const { generated, model, all } = await trained(network, stretched, (row) => row, 60);

  const { output } = model.forward({ data: all });
  const best = nn.reduce(output, { mode: "argMax", axis: output.featureDim });
  const lengths = best.lengths(generated.externData.data.dims[1]);
  const blank = 4;
  const answers = best
    .toArray([nn.batchDim, generated.externData.data.dims[1]])
    .map((path, row) =>
      path
        .slice(0, lengths[row])
        .filter((label, time) => label !== blank && label !== path[time - 1]),
    );
  expect(shareRight(answers, (row) => row)).toBeGreaterThan(0.9);
});

test("a migrated attention model learns to reverse a sequence, and its search finds that", async () => {
  const linear = (from, n_out) => ({ class: "linear", from, n_out });
  const unit = {
    label: { ...linear("output", 8), initial_output: 0 },
    s: { class: "rnn_cell", unit: "LSTMBlock", from: ["prev:label", "prev:att"], n_out: 16 },
    query: linear("s", 12),
    sum: { class: "combine", kind: "add", from: ["base:keys", "query"], activation: "tanh" },
    energy: linear("sum", 1),
    weights: { class: "softmax_over_spatial", from: "energy" },
    att: { class: "generic_attention", weights: "weights", base: "base:encoder" },
    prob: { class: "softmax", from: ["s", "att"], target: "classes", loss: "ce" },
    output: { class: "choice", from: "prob", target: "classes", beam_size: 2, initial_output: 0 },
    end: { class: "compare", from: "output", value: 0 },
  };
  const network = {
    ...encoder,
    keys: linear("encoder", 12),
    output: { class: "rec", from: [], target: "classes", max_seq_len: 5, unit },
  };
  const reversed = (row) => row.toReversed();
  const { model, all } = await trained(
    network,
    (row) => row,
    (row) => [...reversed(row), 0],
    80,
  );

  const { output } = model.forward({ data: all, classes: nn.beamSearch() });
  const [best, time] = nn.decide(
    output,
    output.dims.find(({ kind }) => kind === "spatial"),
  );
  const lengths = best.lengths(time);
  const answers = best
    .toArray([nn.batchDim, time])
    .map((labels, row) => labels.slice(0, lengths[row]));
  expect(shareRight(answers, reversed)).toBeGreaterThan(0.9);
});
