import fc from "fast-check";
import { writeFileSync } from "node:fs";
import { migrate, verify } from "returnn-migrate";
import type { VerifyOptions } from "returnn-migrate";
import { edited, exampleFolder, exampleModel, exampleNet, folderWith } from "./example";

type Edit = readonly [string | RegExp, string];

function verifyEdited(edits: Edit[], options: VerifyOptions = {}, others = {}) {
  const path = exampleFolder(edited(exampleModel, ...edits), others);
  return verify(path("net.json"), { model: path("model.ts"), ...options });
}

function verifyNetwork(network: object, options: VerifyOptions = {}, data: object = { dim: 3 }) {
  const net = { extern_data: { data, classes: { dim: 5, sparse: true } }, network };
  return verify(folderWith({ "net.json": net })("net.json"), options);
}

describe("a right model", () => {
  test("is equal on any seed", async () => {
    const isEqual = async (seed: number) => {
      const verdict = await verifyEdited([], { seed });
      expect(verdict).toMatchObject({ status: "equal", problems: [], warnings: [] });
      expect(new Set(verdict.checks.map(({ subject }) => subject))).toEqual(
        new Set(["output", "loss"]),
      );
    };
    await fc.assert(fc.asyncProperty(fc.integer(), isEqual), { seed: 7, numRuns: 8 });
  });

  test("stays equal when it is refactored, into other files too", async () => {
    const helper = `import * as nn from "returnn-migrate/nn";
      export const residual = (x: nn.Tensor, y: nn.Tensor): nn.Tensor => y.add(x);`;
    const edits: Edit[] = [
      ["logits", "scores"],
      ["first.add(second)", "residual(first, second)"],
      [/^/, 'import { residual } from "./parts/residual.js";\n'],
      ["[nn.batchDim, timeDim, inputDim]", "[timeDim, inputDim, nn.batchDim]"],
    ];
    expect((await verifyEdited(edits, {}, { "parts/residual.ts": helper })).status).toBe("equal");
  });

  test("has equal gradients and training settings", async () => {
    const { status, checks } = await verifyEdited([], { gradients: true });
    expect(status).toBe("equal");
    expect(checks.filter(({ subject }) => subject === "gradient")).toHaveLength(8);
  });
});

describe("an infinite loss", () => {
  const withScale = (loss_scale: number) =>
    verifyNetwork({
      output: { class: "softmax", from: "data", loss: "ce" },
      endless: {
        ...{ class: "eval", from: "output", eval: "-tf.math.log(source(0) * 0.0)" },
        ...{ loss: "as_is", loss_scale },
      },
    });

  test("is no pass if the net trains on it", async () => {
    expect((await withScale(1)).status).toBe("unverified");
  });

  test("passes with a warning if it only reports", async () => {
    const { status, warnings, checks } = await withScale(0);
    expect(status).toBe("equal");
    expect(warnings).toMatchObject([{ layer: "endless" }]);
    const own = checks.find(({ subject, name }) => subject === "loss" && name === "endless");
    expect(own).toMatchObject({ passed: true, count: 1, error: 0 });
  });
});

describe("a fault is put at its layer", () => {
  test.each<[string, Edit, string, RegExp]>([
    ["activation", ["nn.relu", "nn.gelu"], "first", /old graph \S+, model \S+/],
    ["later activation", ["nn.tanh", "nn.softsign"], "second", /old graph \S+, model \S+/],
    ["lost residual", ["first.add(second)", "second"], "sum", /old graph/],
    [
      "epsilon",
      ["LayerNorm(hiddenDim)", "LayerNorm(hiddenDim, { epsilon: 1e-5 })"],
      "norm",
      /old graph/,
    ],
    [
      "lost bias",
      ["(inputDim, hiddenDim)", "(inputDim, hiddenDim, { bias: false })"],
      "first",
      /first\.bias/,
    ],
    ["NaN", ["nn.softmax(logits)", "nn.softmax(logits).sub(2).pow(0.5)"], "output", /NaN/],
    ["missing output", ["{ output:", "{ other:"], "output", /the model does not/],
    ["missing loss", ["if (classes)", "if (false)"], "output", /loss.*the model does not/],
    ["loss scale", ["scale: 0.5", "scale: 0.6"], "output", /scale: old graph 0.5, model 0.6/],
    ["normalisation", ["scale: 0.5", "scale: 0.5, customInvNormFactor: 1"], "output", /normalised/],
  ])("%s", async (_, edit, layer, message) => {
    const { status, firstDifference } = await verifyEdited([edit]);
    expect(status).toBe("different");
    expect(firstDifference).toMatchObject({ layer, message: expect.stringMatching(message) });
    expect(firstDifference.position.line).toBeGreaterThan(1);
  });

  test.each<[string, Edit, string, RegExp]>([
    ["dropout rate", ["rate: 0.1", "rate: 0.2"], "second", /dropout 0.1/],
    ["dropout axes", [", axis: hiddenDim", ""], "second", /dropout 0.1/],
    ["L2", ["= 0.01", "= 0.1"], "first", /L2: old graph 0.01, model 0.1/],
    ["trainable", ["weightDecay = 0.01", "trainable = false"], "first", /trainable/],
    [
      "stopped gradient",
      ["first.add(second)", "nn.stopGradient(first).add(second)"],
      "first",
      /gradient/,
    ],
  ])("%s, which only --gradients shows", async (_, edit, layer, message) => {
    expect((await verifyEdited([edit])).status).toBe("equal");
    const { status, firstDifference } = await verifyEdited([edit], { gradients: true });
    expect(status).toBe("different");
    expect(firstDifference).toMatchObject({ layer, message: expect.stringMatching(message) });
  });
});

test("a later layer that reads only lengths does not excuse a fault before it", async () => {
  const path = folderWith({
    "net.json": {
      extern_data: { data: { dim: 4 } },
      network: {
        early: { class: "linear", from: "data", n_out: 4, activation: "relu" },
        positions: { class: "positional_encoding", from: "early", n_out: 4 },
        output: { class: "combine", kind: "add", from: ["early", "positions"] },
      },
    },
  });
  const model = path("model.ts");
  const { source } = await migrate(path("net.json"), { output: model });
  writeFileSync(model, edited(source, ["nn.relu", "nn.gelu"]));
  const line = source.split("\n").findIndex((text) => text.includes("nn.relu")) + 1;
  const { firstDifference } = await verify(path("net.json"), { model });
  expect(firstDifference).toMatchObject({ layer: "early", modelPosition: { line } });
});

test("a fault before a loop is not put at the layer that reads it frame by frame", async () => {
  const unit = {
    frame: { class: "copy", from: "data:source" },
    output: { class: "linear", from: ["frame", "prev:output"], n_out: 3, activation: "tanh" },
  };
  const network = {
    early: { class: "linear", from: "data", n_out: 4, activation: "relu" },
    output: { class: "rec", from: "early", unit },
  };
  const path = folderWith({ "net.json": { extern_data: { data: { dim: 4 } }, network } });
  const model = path("model.ts");
  const { source } = await migrate(path("net.json"), { output: model });
  const blamed = async (edit: Edit) => {
    writeFileSync(model, edited(source, edit));
    return (await verify(path("net.json"), { model })).firstDifference;
  };
  expect(await blamed(["nn.relu", "nn.gelu"])).toMatchObject({ layer: "early" });
  expect(await blamed([/prev\.\w+/, "$&.mul(2)"])).toMatchObject({
    layer: "output/output",
    step: 1,
  });
});

test("a renamed parameter shows the line of the map file to change", async () => {
  const { status, firstDifference } = await verifyEdited([
    [/(this\.|readonly )second/g, "$1inner"],
  ]);
  expect(status).toBe("different");
  expect(firstDifference.position).toEqual({
    file: expect.stringMatching(/model\.map\.json$/),
    line: 7,
  });
  expect(firstDifference.hint).toMatch(
    /from +"second.weight".*\n +to +"inner.weight": \{ "variable": "second\/W" \},/,
  );
});

describe("a model that cannot run", () => {
  test.each<[Edit, RegExp]>([
    [["const first =", "const first"], /model\.ts:25:\d+: this does not compile/],
    [[/^/, 'import "./absent";'], /imports ".\/absent", which cannot be found/],
    [["export class Model", "class Model"], /exports no class named Model/],
    [
      ["super();", 'super(); throw new Error("no");'],
      /model\.ts:20: the model's constructor threw: no/,
    ],
  ])("is refused: %j", async (edit, message) => {
    await expect(verifyEdited([edit])).rejects.toThrow(message);
  });

  test("is not verified if it throws, and the line is named", async () => {
    const { status, problems } = await verifyEdited([
      ["this.last.forward(", "this.first.forward("],
    ]);
    expect(status).toBe("unverified");
    expect(problems).toMatchObject([
      { position: { line: 28 }, message: expect.stringMatching(/^the model threw/) },
    ]);
  });

  test("is told apart from the model of another net", async () => {
    const net = { ...exampleNet, extern_data: { ...exampleNet.extern_data, data: { dim: 7 } } };
    const { status, firstDifference } = await verifyEdited([], {}, { "net.json": net });
    expect(status).toBe("different");
    expect(firstDifference.message).toMatch(
      /"first.weight" is \[5, 6\], and "first\/W" gives \[7, 6\]/,
    );
  });
});

describe("the seeded inputs", () => {
  const pool = (from: string) => ({
    class: "pool",
    from,
    mode: "max",
    pool_size: [3],
    padding: "valid",
  });

  test("outlast deep pooling, and have targets as long as the pooled frames", async () => {
    const output = { class: "softmax", from: "c", loss: "ce", target: "classes" };
    const { status, checks } = await verifyNetwork({
      a: pool("data"),
      b: pool("a"),
      c: pool("b"),
      output,
    });
    expect(status).toBe("equal");
    expect(checks.find(({ subject }) => subject === "output").count).toBeGreaterThanOrEqual(
      3 * 3 * 5,
    );
  });

  test("have length 1 where the net squeezes their time axis away", async () => {
    const { status } = await verifyNetwork({
      label: { class: "squeeze", from: "data:classes", axis: "T" },
      speaker: { class: "linear", from: "label", n_out: 3, activation: null },
      output: { class: "combine", kind: "add", from: ["data", "speaker"] },
    });
    expect(status).toBe("equal");
  });

  test("are positive for a net that takes their root", async () => {
    const output = { class: "activation", from: "data", activation: "sqrt" };
    expect((await verifyNetwork({ output })).status).toBe("equal");
  });

  test("do not make NaN on both sides a pass", async () => {
    const { status, problems } = await verifyNetwork({
      root: { class: "eval", from: "data", eval: "tf.sqrt(-1.0 - tf.abs(source(0)))" },
      output: { class: "linear", from: "root", n_out: 2, activation: null },
    });
    expect(status).toBe("unverified");
    expect(problems).toMatchObject([{ layer: "root", message: expect.stringContaining("NaN") }]);
  });
});

test("a result that depends on the padding gets a warning at the layer where that starts", async () => {
  const { status, warnings } = await verifyNetwork({
    shifted: { class: "linear", from: "data", n_out: 4, activation: null },
    smeared: {
      class: "conv",
      from: "shifted",
      n_out: 4,
      filter_size: [3],
      padding: "same",
      activation: null,
    },
    output: { class: "activation", from: "smeared", activation: "tanh" },
  });
  expect(status).toBe("equal");
  expect(warnings).toContainEqual(
    expect.objectContaining({
      layer: "smeared",
      message: expect.stringContaining("padding of the batch"),
    }),
  );
});

test("a function that is left to write is named, with what could not be checked", async () => {
  const network = {
    custom: { class: "eval", from: "data", eval: { $python: "transform" } },
    output: { class: "linear", from: "custom", n_out: 2, activation: null },
  };
  const { status, problems } = await verifyNetwork(network);
  expect(status).toBe("unverified");
  expect(problems).toMatchObject([
    { layer: "custom" },
    { message: expect.stringMatching(/could not check "output"/) },
  ]);
  expect((await verifyNetwork(network, { bind: { transform: "identity" } })).status).toBe("equal");
});
