import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { migrate, readNet } from "../../src";
import { exportModel } from "../../src/export/returnn";
import { pythonString } from "../../src/export/returnn/python";
import * as nn from "../../src/nn";
import { ModelFile } from "../../src/verify/sides/model-file";
import { readNpz, writeNpz } from "../../src/weights/npz";
import { cli, fixtures, scratchFolder } from "../support/environment";
import { fixtureFile } from "../verify/fixtures";
import { randomInputs, randomizeWeights } from "./round-trip";
import { masksByDraws } from "../../src/export/trace/spec-augment";

beforeAll(() => nn.ready());

/** A model file whose line 9 is `body`. */
function modelWith(body: string, members = "") {
  const file = join(scratchFolder(), "model.ts");
  const lines = [
    `import * as nn from "returnn-migrate/nn";`,
    `const time = nn.SpatialDim("time");`,
    `const input = nn.FeatureDim("input", 3);`,
    `export const externData = { data: { dims: [nn.batchDim, time, input] } };`,
    `export class Model extends nn.Module {`,
    `  linear = new nn.Linear(input, input);`,
    `  ${members}`,
    `  forward({ data }) {`,
    `    ${body}`,
    `  }`,
    `}`,
  ];
  writeFileSync(file, lines.join("\n"));
  return file;
}

const configOf = (body: string, members?: string) =>
  exportModel(new ModelFile(modelWith(body, members)))
    .print([])
    .replace(/\s+/g, " ");

test("a model that is exported and migrated again gives its old outputs", async () => {
  const path = (
    (folder) => (name: string) =>
      join(folder, name)
  )(scratchFolder());
  const original = fixtureFile("blstm-hybrid", "model.ts");
  const { model, externData } = new ModelFile(original);
  randomizeWeights(model);
  await nn.saveWeights(model, path("old.safetensors"));
  const { data } = randomInputs(externData, [7, 7]);
  const values = data.data(externData.data.dims);
  writeNpz(path("in.npz"), new Map([["data", { dtype: "float32", shape: data.shape, values }]]));

  const exported = cli([
    "export",
    original,
    "-o",
    path("net.config"),
    "--weights",
    path("old.safetensors"),
  ]);
  expect(exported).toMatchObject({
    status: 0,
    stdout: expect.stringContaining(`load = "${path("net.ckpt")}"`),
  });
  const weights = ["--weights", path("new.safetensors")];
  for (const command of [
    [path("net.config"), "-o", path("new.ts"), "--checkpoint", path("net.ckpt"), ...weights],
    ["run", path("new.ts"), ...weights, "--input", path("in.npz"), "-o", path("out.npz")],
  ]) {
    expect(cli(command)).toMatchObject({ status: 0 });
  }
  const { output } = model.forward({ data }) as Record<string, nn.Tensor>;
  const expected = output.data([nn.batchDim, externData.data.dims[1], output.featureDim]);
  const actual = readNpz(path("out.npz")).get("output").values;
  expect([...actual]).toEqual([...expected].map((value) => expect.closeTo(value, 5)));
});

test("a module is one layer, with its dropout, activation and training options", () => {
  const config = configOf(
    "return nn.relu(this.hiddenBlock.forward(nn.dropout(data, { rate: 0.3, axis: input })));",
    `hiddenBlock = new nn.Linear(input, input, { weightInit: nn.init.He(), biasInit: 0.5 });
     constructor() { super(); for (const p of this.hiddenBlock.parameters()) { p.weightDecay = 0.01; p.trainable = false; } }`,
  );
  expect(config.match(/"class"/g)).toHaveLength(1);
  for (const option of [
    `"activation": "relu"`,
    `"dropout": 0.3`,
    `"L2": 0.01`,
    `"trainable": False`,
    `"bias_init": 0.5`,
    "variance_scaling_initializer(scale=2, mode='fan_in', distribution='truncated_normal')",
  ]) {
    expect(config).toContain(option);
  }
});

test("joined arithmetic keeps its brackets", () => {
  expect(configOf("return data.sub(data.mul(2).sub(1)).div(data.mul(3));")).toContain(
    `"(source(0) - (source(0) * 2.0 - 1.0)) / (source(0) * 3.0)"`,
  );
});

test.each([
  ["return data.mul(time.size);", "a JavaScript value that changes with the batch"],
  ["return nn.isTraining() ? nn.relu(data) : nn.tanh(data);", "other things in training"],
  ["return data.mul(nn.dimValue(time).item());", "in JavaScript cannot be exported"],
  ["const scores = nn.beamScores(data); return scores;", 'layer "scores": nn.beamScores'],
  [
    "const [, dim] = nn.withLengths(data, { axis: time, lengths: nn.length(time).sub(1) }); return nn.dimValue(dim);",
    "reads past the lengths",
  ],
  ["return data.mul(new nn.Parameter([input]));", "which no module owns"],
  [
    "let n = 0; return new nn.Loop({ axis: time }).run(nn.constant(0), (x) => ({ state: x, stack: nn.constant(n++) }))[0];",
    "from step to step",
  ],
])("%s is refused with its line", (body, cause) => {
  expect(() => configOf(body)).toThrow(new RegExp(`model\\.ts:9: .*${cause}`));
});

test("masks start in the padding too", () => {
  const time = nn.SpatialDim("time");
  const lengths = [50, ...new Array(99).fill(1)];
  const firstFrames = nn.scope(() => {
    nn.input({ dims: [nn.batchDim, time] }, new Float32Array(5000), {
      shape: [100, 50],
      lengths,
    }).bindDims();
    const masks = nn.training(() => masksByDraws({ dim: time, min: 1, max: 1, width: 1 }));
    return [...masks.data([time, nn.batchDim])].slice(0, 100);
  });
  // One sequence in 50 has its mask there. Within the lengths alone, all would.
  expect(firstFrames.filter(Boolean).length).toBeLessThan(15);
});

test("search-only outputs that cannot be exported are left out, with a notice", async () => {
  const output = join(scratchFolder(), "model.ts");
  await migrate(join(fixtures, "layers/search/search-only-outputs.json"), { output });
  const { notices, searchOutput } = exportModel(new ModelFile(output));
  expect(notices[0].message).toMatch(/onlyInSearch are left out: nn.beamScores/);
  expect(searchOutput).toBeDefined();
});

test("a refusal exits with 2 and writes nothing", () => {
  const file = modelWith(
    "return this.own.mul(data);",
    "own = new nn.Parameter([input], { initial: (_, random) => Float32Array.of(random(), 0, 0) });",
  );
  const { status, stderr } = cli(["export", file, "-o", `${file}.config`]);
  expect([status, stderr]).toEqual([
    2,
    expect.stringContaining(`the initialiser of "own" cannot be exported`),
  ]);
  expect(readdirSync(join(file, ".."))).toEqual(["model.ts"]);
});

test("names stay text", async () => {
  const marker = join(scratchFolder(), "marker");
  const name = JSON.stringify(`"+str(open(${JSON.stringify(marker)}, "w"))+"\n\u00e9`);
  const file = modelWith(
    `return { [${name}]: nn.expandDim(data, { dim: nn.SpatialDim(${name}, 2) }) };`,
  );
  writeFileSync(`${file}.config`, exportModel(new ModelFile(file)).print([]));
  expect((await readNet(`${file}.config`)).network.size).toBe(1);
  expect(existsSync(marker)).toBe(false);
  expect(readFileSync(`${file}.config`, "utf8")).toMatch(/^[ -~\n]*$/);
});

test("a string is one line of ASCII that stands for the same text", () => {
  const decode = (literal: string) =>
    JSON.parse(
      literal.replace(/\\\\|\\U([\da-f]{8})/g, (all, code) =>
        code ? String.fromCodePoint(parseInt(code, 16)) : all,
      ),
    );
  fc.assert(
    fc.property(fc.string({ unit: "binary" }), (text) => {
      expect(pythonString(text)).toMatch(/^"[ -~]*"$/);
      expect(decode(pythonString(text))).toBe(text);
    }),
    { seed: 1 },
  );
});
