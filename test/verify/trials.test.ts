import { readFileSync, writeFileSync } from "node:fs";
import { migrate, verify } from "returnn-migrate";
import { githubAnnotations } from "../../src/verify/report/github";
import { htmlReport } from "../../src/verify/report/html";
import { junitReport } from "../../src/verify/report/junit";
import { textReport } from "../../src/verify/report/text";
import { writeCheckpoint } from "../../src/weights/checkpoint-writer";
import { expectEqual, netFile } from "../support/verdicts";
import { caughtIn, type Edit, targetGuard, verifyEdited } from "./edits";
import { folderWith } from "./example";
import { fixtureFile } from "./fixtures";

const linear = (from, n_out, more = {}) => ({ class: "linear", from, n_out, ...more });
const classifier = { output: { class: "softmax", from: "data", loss: "ce", target: "classes" } };

function decoder(labels: number, prob = {}, rest = {}) {
  const unit = {
    embed: linear("prev:output", 4),
    hidden: linear(["embed", "base:gist"], 8, { activation: "tanh" }),
    prob: { class: "softmax", from: "hidden", target: "classes", loss: "ce", ...prob },
    output: { class: "choice", from: "prob", target: "classes", beam_size: 4, initial_output: 0 },
    end: { class: "compare", from: "output", value: labels - 1 },
  };
  const hyps = { class: "rec", from: [], target: "classes", max_seq_len: 6, unit };
  const gist = { class: "reduce", from: "data", mode: "mean", axis: "T" };
  const extern_data = { data: { dim: 3 }, classes: { dim: labels, sparse: true } };
  return netFile({ gist, ["output" in rest ? "hyps" : "output"]: hyps, ...rest }, { extern_data });
}

describe("the path without targets", () => {
  test.each([
    ["gives something else", "if (!classes) return { output: output.mul(2) };"],
    ["gives nothing", "if (!classes) return {};"],
    ["is deleted", ""],
  ])("is caught if it %s", async (_, replacement) => {
    expect(await caughtIn(netFile(classifier), [targetGuard, replacement])).toEqual([
      "without targets",
    ]);
  });
});

describe("a search", () => {
  test.each<[string, Edit]>([
    ["return before the losses", [targetGuard, ""]],
    ["end", [/loop\.end\(.*/, ""]],
    ["step limit", [/maxSteps: 6/, "maxSteps: 7"]],
    ["length normalisation", ["{ loop,", "{ loop, lengthNormalizationExponent: 0.9,"]],
  ])("among 3,000 labels shows a wrong %s", async (_, edit) => {
    expect(await caughtIn(decoder(3000), edit)).toEqual(["search"]);
  });

  test.each([
    ["a bias", {}],
    ["no bias", { with_bias: false }],
  ])("ends early and meets its limit, where the scores have %s", async (_, prob) => {
    const verdict = await verify(decoder(300, prob));
    expectEqual(verdict);
    expect(verdict.coverage.unreached).toEqual([]);
  });

  test("is compared where the output is the decision", async () => {
    const net = decoder(6, {}, { output: { class: "decide", from: "hyps" } });
    expectEqual(await verify(net));
    expect(await caughtIn(net, [/loop\.end\(.*/, ""])).toEqual(["search"]);
  });
});

describe("a condition", () => {
  const switched = (condition: object, more = {}) =>
    netFile(
      {
        ...more,
        condition: { class: "compare", ...condition },
        bent: { class: "activation", from: "data", activation: "tanh" },
        output: { class: "switch", condition: "condition", true_from: "bent", false_from: "data" },
      },
      { extern_data: { data: { dim: 3 }, classes: { dim: 500, sparse: true, shape: [] } } },
    );
  const lengths = { lengths: { class: "length", from: "data" } };

  test.each([
    ["on one label of 500", { from: "data:classes", value: 321 }, {}],
    ["on large values", { from: "data", kind: "greater", value: 200 }, {}],
    ["on values that are 0", { from: "data", value: 0 }, {}],
    ["on short sequences", { from: "lengths", kind: "less", value: 3 }, lengths],
    ["on long sequences", { from: "lengths", kind: "greater", value: 600 }, lengths],
  ])("%s goes both ways", async (_, condition, more) => {
    const { status, coverage } = await verifyEdited(switched(condition, more), [
      "tanh",
      "softplus",
    ]);
    expect({ status, unreached: coverage.unreached }).toEqual({
      status: "different",
      unreached: [],
    });
  });

  test("on a blank is true in the first batch, in a net that has a CTC loss too", async () => {
    const network = {
      output: { class: "compare", from: "data:alignment", value: 700 },
      ctc: { class: "softmax", from: "data", loss: "ctc", target: "classes" },
    };
    const [classes, alignment] = [700, 701].map((dim) => ({ dim, sparse: true }));
    const extern_data = { data: { dim: 2 }, classes, alignment };
    expect((await verify(netFile(network, { extern_data }))).coverage.unreached).toEqual([]);
  });

  test("on a window wider than the first sequences goes both ways in a loop", async () => {
    const unit = {
      before: { class: "eval", from: "prev:count", eval: "source(0) + 1.0" },
      count: {
        class: "combine",
        kind: "maximum",
        from: ["before", "data:source"],
        initial_output: 0,
      },
      output: { class: "compare", from: "count", kind: "greater", value: 60 },
    };
    const net = netFile({
      bounded: { class: "activation", from: "data", activation: "tanh" },
      output: { class: "rec", from: "bounded", unit },
    });
    const { trials, unreached } = (await verify(net)).coverage;
    expect({ trials, unreached }).toEqual({
      trials: expect.arrayContaining(["longer"]),
      unreached: [],
    });
  });

  test("that never holds is named in the verdict and in every report", async () => {
    const verdict = await verify(switched({ from: "bent", kind: "greater", value: 2 }));
    expectEqual(verdict);
    expect(verdict.coverage.unreached).toMatchObject([
      { layer: "condition", position: { line: 3 } },
    ]);
    const reports = [textReport(verdict), githubAnnotations(verdict)];
    for (const report of [...reports, htmlReport([verdict]), junitReport([verdict])])
      expect(report).toMatch(/not reached: layer .*condition.*: its condition was never true/);
  });
});

test("the targets hold the first and the last label", async () => {
  const net = netFile(classifier, {
    extern_data: { data: { dim: 2 }, classes: { dim: 900, sparse: true } },
  });
  for (const change of ["nn.maximum(classes, 1)", "nn.minimum(classes, 898)"]) {
    const labels = `nn.setSparseDim(${change}, classes.sparseDim)`;
    expect(await caughtIn(net, [/, classes\)/, `, ${labels})`])).toContain("padded");
  }
});

test("each sequence runs alone, so that pooling over an odd length is warned of", async () => {
  const { warnings, coverage } = await verify(
    netFile({
      hidden: linear("data", 1, { activation: "tanh" }),
      output: { class: "pool", from: "hidden", mode: "max", padding: "same", pool_size: [2] },
    }),
  );
  expect(coverage.trials.filter((name) => name.startsWith("alone"))).toHaveLength(3);
  expect(warnings).toMatchObject([{ layer: "output", message: expect.stringMatching(/padding/) }]);
});

describe("seeded values stay in the domain", () => {
  test("of a root after a filter", async () => {
    const network = {
      power: { class: "activation", from: "data", activation: "square" },
      bands: linear("power", 5),
      smooth: linear("bands", 5),
      root: { class: "activation", from: "smooth", activation: "sqrt" },
      output: linear("root", 3),
    };
    expectEqual(await verify(netFile(network)));
  });

  test("of a logarithm that only a loss reads", async () => {
    const network = {
      wanted: { class: "activation", from: "data:energy", activation: "log" },
      output: linear("data", 2, { loss: "mse", target: "layer:wanted" }),
    };
    const extern_data = { data: { dim: 3 }, energy: { dim: 2 } };
    expectEqual(await verify(netFile(network, { extern_data })));
  });
});

test("dropout outside training gets the same masks on both sides", async () => {
  const dropped = { dropout: 0.5, dropout_on_forward: true, dropout_noise_shape: { "*": null } };
  const net = netFile({ output: linear("data", 3, dropped) });
  const verdict = await verify(net);
  expectEqual(verdict);
  expect(verdict.warnings).toEqual([]);
  expect(await caughtIn(net, ["onForward: true", "onForward: false"])).toContain("padded");
});

test("a failure is told at the layer that no lengths get past", async () => {
  const { problems } = await verify(
    netFile({
      label: { class: "squeeze", from: "data:classes", axis: "T" },
      speaker: linear("label", 6),
      both: { class: "combine", kind: "add", from: ["data", "speaker"] },
      output: { class: "squeeze", from: "both", axis: "T" },
    }),
  );
  expect(problems).toMatchObject([{ layer: "output" }]);
});

test("what is skipped to save time is named, and --thorough runs it", async () => {
  const unit = { output: linear(["data:source", "prev:output"], 2, { activation: "tanh" }) };
  const net = netFile({ output: { class: "rec", from: "data", unit } });
  expect(textReport(await verify(net))).toMatch(/skipped to save time.*1,031 frames/);
  const { coverage } = await verify(net, { thorough: true });
  expect(coverage).toMatchObject({ leftOutForCost: [], trials: expect.arrayContaining(["long"]) });
}, 60_000);

test("the verdict says what it rests on, and counts the wrapped layers", async () => {
  const net = netFile({ a: linear("data", 3), b: linear("a", 3), output: linear("b", 2) });
  const model = folderWith({})("model.ts");
  await migrate(net, { output: model, wrap: ["a", "b"] });
  expect(textReport(await verify(net, { model }))).toMatch(
    /rely on this tool's reading of the net; 2 layers were wrapped, and so compared with themselves/,
  );
  const reference = fixtureFile("resnet", "net.ref.json");
  expect(textReport(await verify(fixtureFile("resnet", "net.json"), { reference }))).not.toMatch(
    /reading/,
  );
});

test("rows of a weights file that no trial reads are compared with the checkpoint", async () => {
  const [rows, width] = [20_000, 2];
  const net = netFile(
    { output: linear("data", width, { with_bias: false }) },
    { extern_data: { data: { dim: rows, sparse: true } } },
  );
  const path = folderWith({});
  const values = Float32Array.from({ length: rows * width }, (_, at) => Math.sin(at));
  const array = { dtype: "float32", shape: [rows, width], values } as const;
  await writeCheckpoint(path("trained"), [{ name: "output/W", ...array, read: () => array }]);
  const options = { checkpoint: path("trained"), weights: path("model.safetensors") };
  await migrate(net, { output: path("model.ts"), ...options });
  expectEqual(await verify(net, { model: path("model.ts"), ...options }));

  const bytes = readFileSync(options.weights);
  [0.5, -3, NaN].forEach((value, at) => bytes.writeFloatLE(value, bytes.length - 800 * (at + 1)));
  writeFileSync(options.weights, bytes);
  const { status, firstDifference } = await verify(net, { model: path("model.ts"), ...options });
  expect(status).toBe("different");
  expect(firstDifference).toMatchObject({
    layer: "output",
    message: expect.stringMatching(/3 of its 40000 values differ; at \[19700, 0\].*model NaN/),
  });
});
