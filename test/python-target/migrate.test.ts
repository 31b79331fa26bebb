// `migrate NET -o model.py`, as far as that needs no Python.
import {
  appendFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  renameSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { PositionEncoding, Workspace } from "@astral-sh/ruff-wasm-nodejs";
import fc from "fast-check";
import { migrate } from "returnn-migrate";
import { supportDefinitions } from "../../src/emit/python/support-library";
import { cli, fixtures, scratchFolder } from "../support/environment";

const read = (...path) => readFileSync(join(...path), "utf8");
const ruff = new Workspace({}, PositionEncoding.Utf16);
const findings = (code) => ruff.check(code).map(({ code, message }) => `${code} ${message}`);
const externData = { data: { dim: 3 }, classes: { dim: 4, sparse: true } };
const linear = { class: "linear", from: "data", activation: null, n_out: 2 };

function netIn(folder, network, name = "net.json", inputs = externData) {
  writeFileSync(join(folder, name), JSON.stringify({ extern_data: inputs, network }));
  return join(folder, name);
}

const printed = readdirSync(fixtures).filter((name) =>
  existsSync(join(fixtures, name, "model.py")),
);

test("six fixtures have their Python checked in", () => expect(printed).toHaveLength(6));

test.each(printed)(
  "the Python of %s is up to date, and no longer than the TypeScript",
  async (name) => {
    const output = join(fixtures, name, "model.py");
    const { diff, source } = await migrate(join(fixtures, name, "net.json"), {
      output,
      check: true,
    });
    expect(diff).toBe("");
    const lines = (text) => text.split("\n").length;
    expect(lines(source)).toBeLessThanOrEqual(lines(read(fixtures, name, "model.ts")));
    expect([source, read(fixtures, name, "model_support.py")].flatMap(findings)).toEqual([]);
  },
);

test("the support file holds only what the model uses", () => {
  expect(read(fixtures, "attention-decoder/model_support.py")).toContain("class BeamSearch");
  expect(read(fixtures, "blstm-hybrid/model_support.py")).not.toMatch(/BeamSearch|class Conv|ctc/);
});

test("the support library's names are unique, and hide no builtin", () => {
  const definitions = supportDefinitions();
  const names = definitions.map(({ name }) => name);
  expect(names.filter((name, at) => names.indexOf(name) !== at)).toEqual([]);
  expect(definitions.flatMap(({ needs }) => needs).filter((name) => !names.includes(name))).toEqual(
    [],
  );
  const shadowing = new Workspace({ lint: { select: ["A001"] } }, PositionEncoding.Utf16);
  expect(shadowing.check(names.map((name) => `${name} = 0\n`).join(""))).toEqual([]);
});

test("the weights have rf's names and layouts", async () => {
  const folder = scratchFolder();
  const [output, weights] = ["model.py", "model.safetensors"].map((name) => join(folder, name));
  const checkpoint = join(fixtures, "sort-digits/trained/model");
  await migrate(join(fixtures, "sort-digits/net.json"), { output, weights, checkpoint });
  const bytes = readFileSync(weights);
  const header = JSON.parse(bytes.subarray(8, 8 + Number(bytes.readBigUInt64LE())).toString());
  const [gates, hidden] = header["fw.rec_weight"].shape;
  expect(gates).toBe(4 * hidden);
  expect(header["fw.ff_weight"].shape[0]).toBe(gates);
});

test.each(["model.py", "model_support.py"])("an edited %s is kept until --force", async (name) => {
  const folder = scratchFolder();
  const [net, output] = [netIn(folder, { output: linear }), join(folder, "model.py")];
  await migrate(net, { output });
  await migrate(netIn(folder, { output: { ...linear, L2: 0.1 } }), { output });
  appendFileSync(join(folder, name), "mine = 1\n");
  await expect(migrate(net, { output })).rejects.toThrow(/edited by hand/);
  expect((await migrate(net, { output, check: true })).diff).toContain("-mine = 1");
  await migrate(net, { output, force: true });
  expect(read(folder, name)).not.toContain("mine = 1");
});

test("models in one folder leave each other's files alone", async () => {
  const folder = scratchFolder();
  const names = ["a.ts", "a.py", "b-1.py", "b_1.py"];
  const nets = names.map((name, at) =>
    netIn(folder, { output: { ...linear, n_out: at + 2, L2: at % 2 } }, `${at}.json`),
  );
  for (const [at, name] of names.entries()) await migrate(nets[at], { output: join(folder, name) });
  for (const [at, name] of names.entries())
    expect((await migrate(nets[at], { output: join(folder, name), check: true })).diff).toBe("");
  await expect(migrate(nets[0], { output: join(folder, "b_1.ts") })).rejects.toThrow(
    /b_1\.py\.map\.json/,
  );
});

test.each([
  ["pyproject.toml", "[tool.black]\nline-length = 50\n[tool.ruff]\nline-length = 120\n", 120],
  ["ruff.toml", "[lint.pycodestyle]\nline-length = 50\n", 88],
])("the line length comes from %s", async (name, text, length) => {
  const folder = scratchFolder();
  writeFileSync(join(folder, name), text);
  const net = join(fixtures, "blstm-hybrid/net.json");
  const { source } = await migrate(net, { output: join(folder, "model.py") });
  expect(new Workspace({ "line-length": length }, PositionEncoding.Utf16).format(source)).toBe(
    source,
  );
});

test("what has no Python form is named with its layer, and nothing is written", () => {
  const cwd = scratchFolder();
  const own = {
    class: "eval",
    from: "kept",
    eval: "self.network.get_config().typed_value('f')(source(0))",
  };
  netIn(cwd, { kept: linear, own, output: { ...linear, from: "own" } });
  writeFileSync(join(cwd, "f.ts"), "export const f = (x) => x;\n");
  const flags = ["--wrap", "kept", "--bind", "f=./f.ts"];
  const { status, stderr } = cli(["net.json", "-o", "model.py", ...flags], { cwd });
  expect(status).toBe(2);
  expect(stderr).toMatch(/net\.json:\d+:\d+: layer "kept": a wrapped layer has no Python form/);
  expect(stderr).toMatch(/layer "own": the function "f" is bound to TypeScript/);
  expect(readdirSync(cwd).sort()).toEqual(["f.ts", "net.json"]);
});

function stringsIn(code) {
  const literals = code.match(/("""|"|')(?:\\.|[^\\])*?\1/g);
  const decoded = (_, hex, plain) => plain ?? String.fromCharCode(parseInt(hex, 16));
  return literals.map((literal) => literal.slice(1, -1).replace(/\\(?:u(\w{4})|(.))/g, decoded));
}

test("the names of a net stay text", async () => {
  const folder = scratchFolder();
  const pieces = [
    '"',
    '"""',
    "'",
    "\\",
    "\n",
    "\r",
    "# fmt: off",
    "{x}",
    "é",
    "\u2028",
    "😀",
    "class",
    "self",
    "0",
  ];
  const name = fc.array(fc.constantFrom(...pieces), { minLength: 1, maxLength: 4 });
  await fc.assert(
    fc.asyncProperty(name, name, async (ofLayer, ofInput) => {
      const [layer, key] = [ofLayer, ofInput].map((parts) => `${parts.join("")}"); import os #`);
      const inner = { output: { ...linear, activation: "tanh" } };
      const network = {
        [layer]: {
          class: "subnetwork",
          from: `data:${key}`,
          subnetwork: inner,
          is_output_layer: true,
        },
        output: { class: "softmax", from: layer, loss: "ce", target: "classes" },
      };
      const inputs = { data: { dim: 3 }, [key]: { dim: 3 }, classes: externData.classes };
      const net = netIn(folder, network, "net.json", inputs as typeof externData);
      const { source } = await migrate(net, { output: join(folder, "model.py"), force: true });
      expect(findings(source)).toEqual([]);
      expect(stringsIn(source)).toEqual(expect.arrayContaining([layer, key]));
    }),
    { seed: 1, numRuns: 12 },
  );
});

test("a TypeScript model leaves the map file of a Python one, and says how to keep both", async () => {
  const folder = scratchFolder();
  const net = netIn(folder, { output: linear });
  const [python, typescript] = ["model.py", "model.ts"].map((name) => join(folder, name));
  await migrate(net, { output: python });
  await expect(migrate(net, { output: typescript })).rejects.toThrow(
    /Rename it to .*model.py.map.json/,
  );
  renameSync(join(folder, "model.map.json"), `${python}.map.json`);
  await migrate(net, { output: typescript });
  expect((await migrate(net, { output: python, check: true })).diff).toBe("");
});
