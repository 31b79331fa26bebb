// What no recording can show: training, random numbers, refusals, and classes that RETURNN cannot run here.
import { migrate, verify } from "returnn-migrate";
import * as nn from "returnn-migrate/nn";
import { importTypeScript } from "../../src/verify/sides/compile";
import { expectEqual, netFile } from "../support/verdicts";

beforeAll(() => nn.ready());

const linear = (from, n_out, more = {}) => ({ class: "linear", from, n_out, ...more });
const sigmoid = (x) => 1 / (1 + Math.exp(-x));

async function modelOf(network, settings = {}) {
  const file = netFile(network, settings);
  const { source, notices } = await migrate(file);
  const { Model, externData } = importTypeScript(file.replace(/json$/, "ts"), source);
  const input = (key, values) => nn.input(externData[key], values);
  return { model: new Model(), input, notices };
}

async function problemOf(network, settings = {}) {
  const error = await migrate(netFile(network, settings)).catch((thrown) => thrown);
  expect(error.problems).toHaveLength(1);
  return error.problems[0];
}

const twoFeatures = { extern_data: { data: { dim: 2 }, classes: { dim: 1, sparse: true } } };
// prettier-ignore
const frames = [[[1, 2], [3, 4]], [[5, 6]]];

test("a class that needs an outside program is refused by name, with the way to replace it", async () => {
  const problem = await problemOf({ output: { class: "kenlm", lm_file: "lm.bin" } });
  expect(problem).toMatchObject({ layer: "output", message: expect.stringContaining("KenLM") });
  expect(problem.hint).toContain("--bind kenlm=");
});

test("an alignment from Sprint stops an output, and only drops a loss", async () => {
  const network = {
    prob: { class: "softmax", n_out: 3 },
    soft: { class: "fast_bw", from: "prob", align_target: "sprint" },
    output: { class: "copy", from: "prob", loss: "via_layer", loss_opts: { align_layer: "soft" } },
  };
  const { notices } = await migrate(netFile(network));
  expect(notices.map(({ message }) => message)).toContainEqual(expect.stringContaining("Sprint"));
  const problem = await problemOf({ ...network, output: { class: "copy", from: "soft" } });
  expect(problem).toMatchObject({ layer: "soft", message: expect.stringContaining("Sprint") });
});

test.each([
  ["a layer on real numbers", linear("copied", 2)],
  ["a concatenation", { class: "copy", from: ["copied", "spectrum"] }],
  ["an output", { class: "copy", from: "copied" }],
])("complex values never pass as real into %s", async (_, output) => {
  const spectrum = { class: "stft", frame_size: 4, frame_shift: 2 };
  const network = { spectrum, copied: { class: "copy", from: "spectrum" }, output };
  const problem = await problemOf(network, { extern_data: { data: { dim: 1 } } });
  expect(problem.message).toContain("complex");
});

test.each([
  [{ class: "random", distribution: "uniform", minval: 2, maxval: 5 }, 3.5, 0.866, [2, 5]],
  [{ class: "random", distribution: "uniform", bound: 3 }, 0, 1.732, [-3, 3]],
  [{ class: "random", distribution: "uniform", mean: 1, stddev: 2 }, 1, 2, [-2.47, 4.47]],
  [{ class: "random", distribution: "normal", mean: -1, stddev: 2 }, -1, 2, [-12, 10]],
  [{ class: "random", distribution: "truncated_normal", stddev: 2 }, 0, 1.759, [-4, 4]],
  [{ class: "rand_int", minval: -1, maxval: 3 }, 0.5, 1.118, [-1, 2]],
])("%j draws from its distribution", async (layer, mean, deviation, [least, most]) => {
  const { model } = await modelOf({ output: { ...layer, shape: [20000] } });
  nn.setSeed(1);
  const { output } = model.forward({});
  const values = [...output.data(output.dims)];
  const average = (numbers) => numbers.reduce((sum, x) => sum + x) / numbers.length;
  expect(average(values)).toBeCloseTo(mean, 1);
  expect(Math.sqrt(average(values.map((x) => (x - mean) ** 2)))).toBeCloseTo(deviation, 1);
  expect(values.filter((x) => x < least || x > most)).toEqual([]);
});

test("verify says that it cannot compare random numbers", async () => {
  const noise = { class: "random", distribution: "normal", shape: [6] };
  const file = netFile({
    noise,
    output: { class: "combine", kind: "add", from: ["data", "noise"] },
  });
  const outcome = await verify(file).catch((error) => error);
  expect(outcome.status).not.toBe("equal");
  expect(outcome.problems[0].message).toContain("random numbers");
});

test("accumulate_mean follows the unpadded frames in training, and only then", async () => {
  const network = { output: { class: "accumulate_mean", exp_average: 0.5, initial_value: 1 } };
  const { model, input } = await modelOf(network, twoFeatures);
  const run = () => {
    const { output } = model.forward({ data: input("data", frames) });
    return [...output.data(output.dims)];
  };
  expect([run(), nn.training(run), run(), run()].flat()).toEqual([1, 1, 1, 1, 2, 2.5, 2, 2.5]);
});

test("an assignment lasts in training, and train_flag and the step count follow it", async () => {
  const { model } = await modelOf({
    count: { class: "variable", shape: [], trainable: false },
    one: { class: "constant", value: 1, dtype: "float32" },
    more: { class: "variable_assign", var: "count", value: "one", op: "add" },
    output: { class: "variable_read", var: "count", control_dependencies: ["more"] },
    flag: { class: "train_flag", is_output_layer: true },
    step: { class: "global_train_step", is_output_layer: true },
  });
  const run = () => {
    const { output, flag, step } = model.forward({});
    return [output, flag, step].map((x) => Number(x.item())).join();
  };
  expect([run(), nn.training(run), nn.training(run)]).toEqual(["1,0,0", "1,1,0", "2,1,0"]);
  nn.setGlobalStep(7);
  expect(run()).toBe("3,0,7");
  nn.setGlobalStep(0);
});

test("via_layer with an exact alignment trains as the CTC loss does, and scaled_grad scales that", async () => {
  const gradientsOf = async (rest) => {
    const prob = { class: "softmax", n_out: 2, bias_init: 0.3, forward_weights_init: 0.1 };
    const { model, input } = await modelOf({ prob, ...rest }, twoFeatures);
    const inputs = { data: input("data", frames), classes: input("classes", [[0], [0]]) };
    const { gradients } = nn.gradients(model, () => model.forward(inputs));
    return [...gradients.values()].flatMap((x) => [...x.data(x.dims)]);
  };
  const loss_opts = { align_layer: "soft", loss_wrt_to_act_in: "softmax" };
  const exact = await gradientsOf({ output: { class: "copy", from: "prob", loss: "ctc" } });
  const via = await gradientsOf({
    soft: { class: "fast_bw", from: "prob", align_target: "ctc", input_type: "prob" },
    output: { class: "copy", from: "prob", loss: "via_layer", loss_opts },
  });
  const scaled = await gradientsOf({
    logProb: { class: "activation", from: "prob", activation: "log" },
    reversed: { class: "scaled_grad", from: "logProb", scale: -2 },
    output: { class: "activation", from: "reversed", activation: "softmax", loss: "ctc" },
  });
  // RETURNN's loss takes the logits from before the softmax, and so passes the scale by.
  const passedBy = await gradientsOf({
    output: { class: "scaled_grad", from: "prob", scale: -2, loss: "ctc" },
  });
  expect(Math.max(...exact)).toBeGreaterThan(0.1);
  expect(via).toEqual(exact.map((x) => expect.closeTo(x, 4)));
  expect(scaled).toEqual(exact.map((x) => expect.closeTo(-2 * x, 4)));
  expect(passedBy).toEqual(exact.map((x) => expect.closeTo(x, 4)));
});

test("TwoDLSTM mixes the memory of the cell above with that of the cell before", () => {
  const [a, b, out] = ["a", "b", "out"].map((name) => nn.FeatureDim(name, 1));
  const [sourceAxis, axis] = [nn.SpatialDim("source"), nn.SpatialDim("target")];
  const module = new nn.TwoDLSTM(a, b, out);
  const weights = [0.3, -0.5, 0.7, 1.1].map((step) =>
    [1, 2, 3, 4, 5].map((n) => Math.sin(n * step)),
  );
  module.parameters().forEach((parameter, index) => parameter.assign(weights[index]));
  const [source, target, none] = [[0.5, -1], [2, 0.25], { c: 0, h: 0 }];
  const cell = (s, t) => {
    if (s < 0 || t < 0) return none;
    const [left, above] = [cell(s - 1, t), cell(s, t - 1)];
    const inputs = [source[s], target[t], left.h, above.h];
    const gate = (at) => inputs.reduce((sum, x, index) => sum + x * weights[index][at], 0);
    const memory = sigmoid(gate(2)) * above.c + (1 - sigmoid(gate(2))) * left.c;
    const c = sigmoid(gate(0)) * Math.tanh(gate(4)) + sigmoid(gate(1)) * memory;
    return { c, h: sigmoid(gate(3)) * Math.tanh(c) };
  };
  const sequence = (values, ...dims) => nn.tensor([values.map((x) => [x])], [nn.batchDim, ...dims]);
  const [grid] = module.forward(sequence(source, sourceAxis, a), sequence(target, axis, b), {
    sourceAxis,
    axis,
  });
  const expected = [cell(0, 0), cell(0, 1), cell(1, 0), cell(1, 1)];
  expect([...grid.data([nn.batchDim, sourceAxis, axis, out])]).toEqual(
    expected.map(({ h }) => expect.closeTo(h, 5)),
  );
});

test.each(["last", "max", "average", "weighted"])(
  "twod_lstm with %s pooling scores and decodes alike on both sides",
  async (pooling) => {
    const unit = {
      embed: linear("prev:output", 3),
      grid: { class: "twod_lstm", from: ["base:data", "embed"], n_out: 2, pooling },
      prob: { class: "softmax", from: "grid", target: "classes", loss: "ce" },
      output: { class: "choice", from: "prob", target: "classes", beam_size: 2 },
      end: { class: "compare", from: "output", value: 0 },
    };
    const output = { class: "rec", from: [], target: "classes", max_seq_len: 3, unit };
    expectEqual(await verify(netFile({ output })));
  },
);
