import fc from "fast-check";
import { migrate } from "../../src";
import * as nn from "../../src/nn";
import { evaluate } from "../../src/program/passes/scalars";
import { linear, load, migrateAndVerify, writeNet } from "./support";

describe("constants", () => {
  test("are worked out", async () => {
    const constant = (value) => ({ class: "constant", value });
    const source = await migrateAndVerify({
      fifty: constant(50),
      small: { class: "compare", from: "fifty", kind: "less", value: 1 },
      count: { class: "switch", condition: "small", true_from: 50, false_from: 3 },
      real: { class: "cast", from: "count", dtype: "float32" },
      half: constant(0.5),
      factor: { class: "combine", kind: "mul", from: ["real", "half"] },
      same: { class: "eval", from: "data", eval: "source(0) + 0" },
      output: { class: "combine", kind: "mul", from: ["factor", "same"] },
    });
    expect(source).toContain("return { output: data.mul(1.5) };");
  });

  test("get the value and type that nn gives", async () => {
    await nn.ready();
    const scalar = fc.oneof(
      fc.record({
        value: fc.integer({ min: -9, max: 9 }),
        dtype: fc.constantFrom("int32", "float32"),
      }),
      fc.record({ value: fc.constantFrom(0.1, -2.5, 1e-3), dtype: fc.constant("float32") }),
    );
    const names = ["add", "sub", "mul", "div", "floorDiv", "mod", "pow", "lt", "ge", "eq"];
    const agrees = (name, a, b, isPlain) => {
      const result = evaluate(name, [a, isPlain ? { value: b.value } : b], []);
      fc.pre(result !== undefined);
      const tensor = ({ value, dtype }) => nn.constant(value, [], { dtype });
      const expected = tensor(a)[name](isPlain ? b.value : tensor(b));
      const value = Number(expected.item());
      expect(result.dtype).toBe(expected.dtype);
      expect(Math.abs(Number(result.value) - value)).toBeLessThanOrEqual(1e-6 * Math.abs(value));
    };
    fc.assert(fc.property(fc.constantFrom(...names), scalar, scalar, fc.boolean(), agrees), {
      seed: 1,
      numRuns: 400,
    });
  });
});

test("a factor in a formula is an option, unless it stands within a function", async () => {
  const formula = "0.25 * source(0) + tf.tanh(0.75 * source(1))";
  const network = {
    skip: linear("data", 4),
    output: { class: "eval", from: ["skip", "data"], eval: formula },
  };
  const { defaultOptions } = load((await migrate(writeNet(network))).source);
  expect(defaultOptions).toEqual({ skipScale: 0.25 });
});

test("values are named by what they are", async () => {
  const { source } = await migrate(
    writeNet({
      label_prob: linear("data", 5, { activation: "log_softmax", is_output_layer: true }),
      word_prob: { class: "softmax", from: "label_prob", loss: "ce", target: "classes" },
      output: { class: "copy", from: "word_prob" },
    }),
  );
  expect(source).toMatch(/const labelLogProbs = nn\.logSoftmax/);
  expect(source).toMatch(/const wordLogits = /);
});

test("an input's stand-in is computed only where the input is absent, however long its line", async () => {
  const key = "speaker_label_without_its_time_axis_as_the_loss_reads_it";
  const source = await migrateAndVerify(
    {
      label: { class: "squeeze", from: "data:speaker", axis: "T", register_as_extern_data: key },
      mean: { class: "reduce", from: "data", mode: "mean", axis: "T" },
      output: { class: "softmax", from: "mean", loss: "ce", target: key },
    },
    {
      extern_data: {
        data: { dim: 4 },
        speaker: { dim: 3, sparse: true },
        [key]: { dim: 3, sparse: true, shape: [] },
      },
    },
  );
  expect(source).toMatch(/\?\?\s+nn\.squeeze\(/);
});
