import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { migrate, verify } from "returnn-migrate";
import { exportCommand } from "../../src/commands/export";
import { runCommand } from "../../src/commands/run";
import { cli, fixtures } from "../support/environment";
import { edited, exampleFolder, exampleModel, folderWith } from "../verify/example";

const verdictOn = (model, others = {}) => {
  const path = exampleFolder(model, others);
  return verify(path("net.json"), { model: path("model.ts") });
};
const scaledBy = (factor, preamble) =>
  preamble + edited(exampleModel, ["scale: 0.5", `scale: ${factor}`]);
const withPrivate = edited(
  exampleModel,
  [/readonly (first|norm)/g, "readonly #$1"],
  [/this\.(first|norm)/g, "this.#$1"],
  ["  constructor()", "  get norm() { return this.#norm; }\n  #calls = 0;\n  constructor()"],
);

test.each([
  [
    "import.meta.url",
    `import { readFileSync } from "node:fs";
     import { createRequire } from "node:module";
     import { dirname } from "node:path";
     import { fileURLToPath } from "node:url";
     const require = createRequire(import.meta.url);
     const __dirname = dirname(fileURLToPath(import.meta.url));
     const scale = +readFileSync(new URL("half.json", import.meta.url)) * require(__dirname + "/one.json");`,
  ],
  ["top-level await", `const { scale } = await import("./lib/late.js");`],
  ["await in an imported file", `import { scale } from "./lib/all";`],
  ["a subpath import", `import { scale } from "#lib/late.js";`],
])("a model with %s verifies", async (_, preamble) => {
  const verdict = await verdictOn(scaledBy("scale", preamble), {
    "half.json": "0.5",
    "one.json": "1",
    "package.json": { type: "module", imports: { "#lib/*": "./lib/*" } },
    "lib/all.ts": 'export * from "./late";',
    "lib/late.ts": "export const scale: number = await new Promise((r) => setTimeout(r, 1, 0.5));",
  });
  expect(verdict).toMatchObject({ status: "equal", problems: [] });
});

test("modules in #private fields are checked like any other, with a warning", async () => {
  expect(await verdictOn(withPrivate)).toMatchObject({
    status: "equal",
    warnings: expect.arrayContaining([
      expect.objectContaining({
        message: expect.stringContaining('hold "first.weight" and 3 more'),
      }),
    ]),
  });
  const wrong = await verdictOn(edited(withPrivate, ["nn.relu", "nn.tanh"]));
  expect(wrong).toMatchObject({ status: "different", firstDifference: { layer: "first" } });
});

test("an error after an await has its line", async () => {
  const verdict = verdictOn(`await 1;\nthrow new Error("mine");\n${exampleModel}`);
  await expect(verdict).rejects.toThrow(/model\.ts:2: this file threw while it was imported: mine/);
});

test("an await that never ends is no pass", () => {
  const cwd = exampleFolder(`await new Promise(() => {});\n${exampleModel}`)();
  const { status, stderr } = cli(["verify", "net.json", "model.ts"], { cwd });
  expect([status, stderr]).toEqual([2, expect.stringContaining("never ends")]);
});

test("run and export give the same for such a model as for the plain one", async () => {
  const at = folderWith({});
  cpSync(join(fixtures, "released/0.1.0/models/batch-norm"), at(), { recursive: true });
  const plain = readFileSync(at("model.ts"), "utf8");
  const hidden = edited(
    plain,
    [/readonly (norm)\b/g, "readonly #$1"],
    [/this\.norm\b/g, "this.#norm"],
  );
  const [weights, input] = [at("model.safetensors"), at("input.npz")];
  const results = [];
  jest.spyOn(process.stdout, "write").mockReturnValue(true);
  jest.spyOn(process.stderr, "write").mockReturnValue(true);
  for (const source of [plain, `await Promise.resolve(import.meta.url);\n${hidden}`]) {
    writeFileSync(at("model.ts"), source);
    await runCommand(at("model.ts"), { weights, input, output: at("out.npz") });
    await exportCommand(at("model.ts"), { weights, output: at("out.config") });
    results.push(["out.npz", "out.config"].map((name) => readFileSync(at(name), "latin1")));
  }
  jest.restoreAllMocks();
  expect(results[1]).toEqual(results[0]);
});

test("a bound function may await too", async () => {
  const at = folderWith({});
  cpSync(join(fixtures, "released/0.1.0/models/bound-function"), at(), { recursive: true });
  writeFileSync(at("soften.ts"), `await 1;\n${readFileSync(at("soften.ts"), "utf8")}`);
  const bind = { soften: at("soften.ts") };
  await migrate(at("net.json"), { bind, output: at("model.ts") });
  expect((await verify(at("net.json"), { bind, model: at("model.ts") })).status).toBe("equal");
});
