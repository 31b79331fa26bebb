// Cases that no recording can hold, since RETURNN fails on them or the net is refused.
import { dirname, join } from "node:path";
import { migrate, verify } from "returnn-migrate";
import { searchCheck } from "../../src/verify/checks/checks";
import { writeNpz } from "../../src/weights/npz";
import { expectEqual, netFile } from "../support/verdicts";

const loopOver = (unit) => ({ output: { class: "rec", from: "data", unit } });
const norm = (from, options) => ({ class: "batch_norm", from, masked_time: false, ...options });

test("a batch norm whose statistics tie a loop's steps together outside training is refused", async () => {
  const state = { class: "linear", from: ["data:source", "prev:output"], n_out: 2 };
  const updating = netFile(loopOver({ state, output: norm("state") }));
  await expect(migrate(updating)).rejects.toThrow(/"output\/output".*running statistics/);

  const forced = { force_sample: true, update_sample_only_in_training: true };
  const movedOut = netFile(loopOver({ output: norm("data:source", forced) }));
  await expect(migrate(movedOut)).rejects.toThrow(/statistics of all steps/);
  expectEqual(await verify(netFile(loopOver({ state, output: norm("state", forced) }))));
});

test("sinusoids with one wavelength are refused", async () => {
  const file = netFile({ output: { class: "positional_encoding", from: "data", n_out: 2 } });
  await expect(migrate(file)).rejects.toThrow(/divides by zero/);
});

test("a search in which every hypothesis ends at once is verified", async () => {
  const unit = {
    prob: { class: "softmax", from: "base:summary", target: "classes", loss: "ce" },
    output: { class: "choice", from: "prob", target: "classes", beam_size: 2 },
    end: { class: "compare", from: "output", kind: "greater_equal", value: 0 },
  };
  const summary = { class: "reduce", mode: "mean", axis: "T", from: "data" };
  const output = { class: "rec", from: [], target: "classes", max_seq_len: 3, unit };
  expectEqual(await verify(netFile({ summary, output })));
});

test("a frame-wise target is drawn as long as a fixed slice", async () => {
  const start = { class: "slice", from: "data", axis: "T", slice_end: 2 };
  const output = { class: "softmax", from: "start", loss: "ce", target: "classes" };
  const { status, problems } = await verify(netFile({ start, output }));
  expect({ status, problems }).toEqual({ status: "equal", problems: [] });
});

test("scores near 0 are held to the resolution of a probability near 1", () => {
  const sides = { expected: "RETURNN", actual: "model", tolerance: 1e-4 };
  const agrees = (a, b) =>
    searchCheck("output", [[{ labels: [1], score: a }]], [[{ labels: [1], score: b }]], sides)
      .passed;
  expect(agrees(-3.65e-6, -3.72e-6)).toBe(true);
  expect(agrees(-3.65e-6, -4e-6)).toBe(false);
});

test("other weights are drawn if the first leave no frame to compare", async () => {
  const network = {
    bias: { class: "variable", shape: [1] },
    total: { class: "reduce", from: "bias", mode: "sum", axis: "F" },
    count: { class: "switch", condition: "keeps", true_from: 2, false_from: 0 },
    output: { class: "repeat", from: "data", repetitions: "count", axis: "T" },
  };
  // Whichever sign the variable has at first, one of the two leaves nothing.
  for (const kind of ["less", "greater"]) {
    const keeps = { class: "compare", from: "total", kind, value: 0 };
    expectEqual(await verify(netFile({ ...network, keeps })));
  }
});

test("a square matrix that is also used transposed stays tied in training", async () => {
  const encode = { class: "linear", from: "data", n_out: 6, activation: "tanh" };
  const turned = {
    class: "linear",
    n_out: 6,
    use_transposed_weights: true,
    reuse_params: "encode",
  };
  for (const from of ["encode", "data"]) {
    const file = netFile({ encode, output: { ...turned, from } });
    expectEqual(await verify(file, { gradients: true }));
  }
});

test("a frame-wise loss takes no target whose sequences have other lengths", async () => {
  const file = netFile({
    half: { class: "slice", from: "data", axis: "T", slice_step: 2 },
    output: { class: "softmax", from: "half", loss: "ce", target: "classes" },
  });
  const input = join(dirname(file), "input.npz");
  const lengths = (values) => ({ dtype: "int32", shape: [2], values: Int32Array.from(values) });
  const arrays = {
    data: { dtype: "float32", shape: [2, 6, 6], values: new Float32Array(72) },
    data_lengths: lengths([6, 4]),
    classes: { dtype: "int32", shape: [2, 3], values: new Int32Array(6) },
    classes_lengths: lengths([3, 1]),
  };
  writeNpz(input, new Map(Object.entries(arrays)));
  const { problems } = await verify(file, { input });
  expect(problems[0].message).toMatch(/have 3, 1 and 3, 2 frames/);
});

test("max pooling over masked frames alone leaves the gradients finite", async () => {
  const pool = { class: "pool", from: "data", mode: "max", pool_size: [2], use_time_mask: true };
  const output = { class: "linear", from: "pool", n_out: 2, loss: "as_is" };
  expectEqual(await verify(netFile({ pool, output }), { gradients: true }));
});

test("a reduction over padded frames with no batch axis is named", async () => {
  const steps = { class: "range_in_axis", from: "data", axis: "T", dtype: "float32" };
  const output = { class: "reduce", from: "steps", axis: "T", mode: "mean" };
  const { problems } = await verify(netFile({ steps, output }));
  expect(problems[0].message).toMatch(/has no batch axis/);
});
