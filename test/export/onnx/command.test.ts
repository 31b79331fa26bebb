// `migrate export -o model.onnx`: its files, its refusals, and the check of its result.
import "../../support/onnx-runtime";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { exportCommand } from "../../../src/commands/export";
import { exportOnnx } from "../../../src/export/onnx";
import { checkExport } from "../../../src/export/onnx/check";
import { Drafts, planFiles } from "../../../src/export/onnx/file";
import { cut } from "../../../src/export/onnx/model";
import { readMetadata } from "../../../src/export/onnx/running/stored-file";
import { openSession, whyNoRuntime } from "../../../src/export/onnx/runtime";
import * as nn from "../../../src/nn";
import { preloadTypeScript } from "../../../src/verify/sides/compile";
import { ModelFile } from "../../../src/verify/sides/model-file";
import { printing } from "../../data/support";
import { cli, describeIf, fixtures, scratchFolder } from "../../support/environment";

/** A model file in a folder of its own. Its `forward` begins on line 9. */
function modelWith(body, members = "") {
  const folder = scratchFolder();
  const [model, output] = ["model.ts", "model.onnx"].map((name) => join(folder, name));
  writeFileSync(
    model,
    `import * as nn from "returnn-migrate/nn";
const [time, labelTime] = [nn.SpatialDim("time"), nn.SpatialDim("labels")];
const dim = nn.FeatureDim("features", 3);
export const externData = { data: { dims: [nn.batchDim, time, dim] },
  classes: { dims: [nn.batchDim, labelTime], sparseDim: dim } };
export class Model extends nn.Module {
  ${members}
  forward({ data, classes }) {
    ${body}
  }
}`,
  );
  const run = (flags = {}) => printing(() => exportCommand(model, { output, ...flags }));
  return { model, output, run, files: () => readdirSync(folder) };
}

const transducerLoss =
  "nn.transducerLoss(nn.expandDim(data, { dim: labelTime.add(1) }), classes, { axis: time, stateAxis: labelTime.add(1) })";

async function fixture(name) {
  const file = join(fixtures, name, "model.ts");
  await preloadTypeScript(file);
  return new ModelFile(file);
}

beforeAll(() => nn.ready());

describe("the graph", () => {
  test("has one node for both directions of an LSTM, and asks for no targets", async () => {
    const source = await fixture("blstm-hybrid");
    const graph = cut(exportOnnx(source).files[0].model);
    const cells = source.model.namedModules().filter(([, module]) => module instanceof nn.LSTM);
    const nodes = graph.nodes.filter(({ op }) => op === "LSTM");
    expect(nodes.map(({ attributes }) => Object.fromEntries(attributes).direction)).toEqual(
      Array(cells.length / 2).fill("bidirectional"),
    );
    expect(cells.map(([name]) => `${name}/LSTM`)).toContain(nodes[0].name);
    expect(graph.inputs).toMatchObject([
      { name: "data", type: "float32", shape: ["batch", "data-time", expect.any(Number)] },
      { name: "data_lengths", type: "int32", shape: ["batch"] },
    ]);
    expect(graph.outputs.map(({ name }) => name)).toEqual(["output", "output_lengths"]);
  });

  test("has norms as single nodes, and no transposes between two convolutions", () => {
    const { model } = modelWith(
      `const [y, axis] = this.one.forward(data, { axis: time });
      const [z, rest] = nn.pool(nn.relu(this.norm.forward(y)), { mode: "max", size: 2, axis });
      return this.last.forward(this.other.forward(z, { axis: rest })[0]);`,
      `one = new nn.Conv(dim, dim, { filterSize: 3, padding: "same", maskPadding: false });
      other = new nn.Conv(dim, dim, this.one.options); norm = new nn.BatchNorm(dim);
      last = new nn.LayerNorm(dim);`,
    );
    const { nodes, constants } = cut(exportOnnx(new ModelFile(model)).files[0].model);
    const isAside = ({ op }) => ["Add", "Max", "Div", "Unsqueeze"].includes(op);
    const path = nodes.filter((node) => !constants.has(node.inputs[0]) && !isAside(node));
    expect(path.map(({ op }) => op).join(" ")).toBe(
      "Transpose Conv BatchNormalization Squeeze Relu MaxPool Conv Squeeze Transpose LayerNormalization",
    );
  });
});

describe("refusals", () => {
  test.each([
    ["return data.div(data.size(time));", /a JavaScript value that changes with the batch/],
    ["return data.add(Math.random());", /a JavaScript value that changes/],
    ["return data.mul(data.data(data.dims)[0]);", /reading .* in JavaScript cannot be exported/],
    ["return data.add(nn.tensor(Array(time.size).fill(1), [time]));", /along the dynamic dim time/],
    [`return ${transducerLoss};`, /nn\.transducerLoss cannot be exported/],
  ])("%s is named with its line, and nothing is written", async (body, message) => {
    const { run, files } = modelWith(body);
    const { problems } = await run().catch((error) => error);
    expect(problems).toMatchObject([
      { position: { line: 9 }, message: expect.stringMatching(message) },
    ]);
    expect(files()).toEqual(["model.ts"]);
  });

  test("--outputs leaves out what cannot be exported, and knows the model's names", async () => {
    const { run, output } = modelWith(
      `return { output: ${transducerLoss}, doubled: data.mul(2) };`,
    );
    await expect(run({ outputs: ["double"] })).rejects.toThrow(/only "output", "doubled"/);
    await run({ outputs: ["doubled"] });
    const { outputs } = JSON.parse(readMetadata(output).get("returnn_migrate.graphs"));
    expect(Object.keys(outputs)).toEqual(["doubled"]);
  });

  test("an output may have the name of an input only if that is not read", async () => {
    await modelWith("return { classes: data.mul(2) };").run({ check: false });
    await expect(modelWith("return { data: data.mul(2) };").run()).rejects.toThrow(/named "data"/);
  });

  test("another tool's file stays, unless forced, and one of ours is replaced", async () => {
    const { run, output } = modelWith("return data.mul(2);");
    writeFileSync(output, "precious");
    await expect(run()).rejects.toThrow(/is not an ONNX model that this command wrote/);
    expect(readFileSync(output, "utf8")).toBe("precious");
    await run({ force: true });
    await run();
  });

  test("flags for ONNX are refused for a config, with exit 2", () => {
    expect(cli(["export", "model.ts", "-o", "net.config", "--no-check"])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("--no-check is for an ONNX file"),
    });
  });
});

describeIf(!whyNoRuntime(), "onnxruntime-node", "in ONNX Runtime", () => {
  test("the check finds what both traces miss, and --no-check skips it", async () => {
    const { run, files, output } = modelWith("return data.mul(nn.batchDim.size > 3 ? 1 : 2);");
    await expect(run()).rejects.toThrow(/nothing is written: on sequences of .* "output" differs/);
    expect(files()).toEqual(["model.ts"]);
    await run({ check: false });
    expect(existsSync(output)).toBe(true);
  });

  test("random numbers have their distribution", async () => {
    const { run, output } = modelWith(`const dims = data.dims;
      return { uniform: nn.randomUniform(dims, { min: 2, max: 4 }), truncated: nn.randomTruncatedNormal(dims),
        normal: nn.randomNormal(dims, { mean: 1, stddev: 3 }),
        dropped: nn.dropout(data.add(1), { rate: 0.2, onForward: true }) };`);
    await run();
    const session = await openSession(output, { device: "cpu" });
    const data = { dtype: "float32", shape: [1, 10_000, 3], values: new Float32Array(30_000) };
    const data_lengths = { dtype: "int32", shape: [1], values: Int32Array.of(10_000) };
    const results = await session.run(new Map(Object.entries({ data, data_lengths })));
    const expected = {
      uniform: [3, 0.577],
      truncated: [0, 0.88],
      normal: [1, 3],
      dropped: [1, 0.5],
    };
    for (const [name, [mean, deviation]] of Object.entries(expected)) {
      const scaled = results.get(name).values.map((x) => (x - mean) / deviation);
      const moment = (power) => scaled.reduce((sum, x) => sum + x ** power, 0) / scaled.length;
      expect([moment(1), moment(2)]).toEqual([expect.closeTo(0, 1), expect.closeTo(1, 1)]);
    }
  });

  test("weights above the limit are external data, which loads before and after the commit", async () => {
    const source = await fixture("blstm-hybrid");
    const folder = scratchFolder();
    const [file] = planFiles(join(folder, "large.onnx"), exportOnnx(source).files, 1000);
    const agreedBatches = async (path) => {
      const subject = { externData: source.externData, forward: source.model.forward };
      return (await checkExport(subject, await openSession(path, { device: "cpu" }))).agreed.length;
    };
    const drafts = new Drafts();
    drafts.write(file);
    expect(await agreedBatches(drafts.loadablePath(file))).toBe(2);
    drafts.commit();
    drafts.discard();
    expect(readdirSync(folder)).toEqual(["large.onnx", "large.onnx.data"]);
    expect(await agreedBatches(file.path)).toBe(2);
  });
});
