// What release 0.1.0 wrote and exported must keep working. If a test here fails, mend the source.
import { createHash } from "node:crypto";
import { appendFileSync, cpSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as api from "returnn-migrate";
import * as nn from "returnn-migrate/nn";
import { globSync } from "tinyglobby";
import { exportCommand } from "../src/commands/export";
import { freezeCommand } from "../src/commands/freeze";
import { runCommand } from "../src/commands/run";
import { verifyCommand } from "../src/commands/verify-command";
import { listNets } from "../src/commands/net-list";
import { readNpz } from "../src/weights/npz";
import { typeErrors } from "../tools/type-check";
import { fixtures, projectRoot, scratchFolder } from "./support/environment";

const release = join(fixtures, "released/0.1.0");
const readJson = (file) => JSON.parse(readFileSync(file, "utf8"));
const exported = readJson(join(release, "exports.json"));
const models = readdirSync(join(release, "models"));

function copyOf(folder) {
  const copy = scratchFolder();
  cpSync(join(release, folder), copy, { recursive: true });
  return (name) => join(copy, name);
}

beforeAll(() => {
  for (const stream of [process.stdout, process.stderr])
    jest.spyOn(stream, "write").mockReturnValue(true);
});
afterAll(() => jest.restoreAllMocks());

test("the samples are as the release wrote them", () => {
  const hash = createHash("sha256");
  for (const file of globSync("**", { cwd: release }).sort())
    hash.update(file).update(readFileSync(join(release, file)));
  expect(hash.digest("hex")).toBe(
    "5659516e1bbb7bcac6d9e53a48892d8dba2e21f7ab05a4ef946933594bb5d6f3",
  );
});

test.each([
  ["returnn-migrate", api],
  ["returnn-migrate/nn", nn],
])("%s exports every value that it did", (entry, module) => {
  const lookUp = (name) => name.split(".").reduce((owner, key) => owner?.[key], module);
  expect(exported[entry].values.filter((name) => lookUp(name) === undefined)).toEqual([]);
});

test("the models type-check, and every exported type is still there", () => {
  const types = join(scratchFolder(), "types.ts");
  const sources = { "returnn-migrate": "src/index", "returnn-migrate/nn": "src/nn/index" };
  const lines = Object.entries(sources).map(
    ([entry, source]) =>
      `export type { ${exported[entry].types} } from ${JSON.stringify(join(projectRoot, source))};`,
  );
  writeFileSync(types, lines.join("\n"));
  const files = globSync("**/*.ts", { cwd: release, absolute: true });
  expect(typeErrors([types, ...files])).toEqual(new Map());
});

test("each model of the manifest verifies, against its recording where it has one", async () => {
  const { nets } = await listNets([join(release, "manifest.json")]);
  expect(nets.map(({ options }) => options.model)).toEqual(
    models.map((name) => join(release, "models", name, "model.ts")),
  );
  expect(nets.filter(({ options }) => options.reference)).toHaveLength(4);
  for (const { path, options } of nets)
    expect(await api.verify(path, options)).toMatchObject({ net: path, status: "equal" });
});

test("the weights file holds its checkpoint, and gives the results that it gave", async () => {
  const at = copyOf("models/batch-norm");
  const [model, weights, input] = ["model.ts", "model.safetensors", "input.npz"].map(at);
  const verdict = await api.verify(at("net.json"), { model, weights, checkpoint: at("initial") });
  expect(verdict.status).toBe("equal");
  const before = readNpz(at("output.npz"));
  await runCommand(model, { weights, input, output: at("output.npz") });
  const after = readNpz(at("output.npz"));
  expect(after.get("output_lengths")).toEqual(before.get("output_lengths"));
  // The last frame is padding.
  const frames = (arrays) => [...arrays.get("output").values.slice(0, -4)];
  expect(frames(after)).toEqual(frames(before).map((value) => expect.closeTo(value, 5)));
});

test("the frozen net opens with its hash intact", async () => {
  const at = copyOf("models/attention-stack");
  expect((await api.readNet(at("net.json"))).notices).toEqual([]);
  expect(await freezeCommand(at("net.json"), { output: at("net.json"), check: true })).toBe(0);
});

test("a JSON report has every key that it had", async () => {
  const at = copyOf("");
  const keysOf = (value, path = "") =>
    Object.entries(typeof value === "object" && value ? value : {}).flatMap(([key, item]) => {
      const inner = Array.isArray(value) ? `${path}[]` : `${path}.${key}`;
      return [`${inner}: ${typeof item}`, ...keysOf(item, inner)];
    });
  const before = readJson(at("report.json"));
  const [net, model, reference] = ["net.json", "model.ts", "net.ref.json"].map((name) =>
    at(`models/batch-norm/${name}`),
  );
  expect(await verifyCommand([net, model], { reference, report: [at("report.json")] })).toBe(0);
  const after = readJson(at("report.json"));
  expect(after.version).toBe(before.version);
  expect(keysOf(after)).toEqual(expect.arrayContaining(keysOf(before)));
});

test.each(models)("the model and map file of %s are replaced without force", async (name) => {
  const at = copyOf(`models/${name}`);
  const bind = name === "bound-function" ? { soften: at("soften.ts") } : {};
  const { source } = await api.migrate(at("net.json"), { output: at("model.ts"), bind });
  expect(readFileSync(at("model.ts"), "utf8")).toBe(source);
});

test("so are its weights, and its exported config unless that was edited", async () => {
  const at = copyOf("models/batch-norm");
  await api.migrate(at("net.json"), {
    checkpoint: at("initial"),
    weights: at("model.safetensors"),
  });
  cpSync(at("exported.config"), at("edited.config"));
  appendFileSync(at("edited.config"), "learning_rate = 0.001\n");
  await exportCommand(at("model.ts"), { output: at("exported.config") });
  await expect(exportCommand(at("model.ts"), { output: at("edited.config") })).rejects.toThrow(
    /edited by hand/,
  );
});
