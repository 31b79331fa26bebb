import { spawnSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import { migrate } from "returnn-migrate";
import { exportCommand } from "../../src/commands/export";
import { freezeCommand } from "../../src/commands/freeze";
import { migrateCommand } from "../../src/commands/migrate-command";
import { recordCommand } from "../../src/commands/record";
import { runCommand } from "../../src/commands/run";
import { verifyCommand } from "../../src/commands/verify-command";
import { cli, describeIf, fixtures } from "../support/environment";
import { edited, exampleNet, folderWith } from "../verify/example";

const hasPython = spawnSync("python3", ["--version"]).status === 0;
const read = (file) => fs.readFileSync(file, "utf8");
const edit = (file, from, to) => fs.writeFileSync(file, edited(read(file), [from, to]));

beforeAll(() => jest.spyOn(process.stdout, "write").mockReturnValue(true));
afterAll(() => jest.restoreAllMocks());

function contents(folder) {
  const files = fs
    .readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name));
  return new Map(files.map((file) => [file, fs.readFileSync(file, "latin1")]));
}

async function expectRefusal(path, command, message) {
  const before = contents(path());
  await expect((async () => command())()).rejects.toThrow(message);
  expect(contents(path())).toEqual(before);
}

function project() {
  const path = folderWith({
    "uses.ts": 'export * from "./model";\nexport { default } from "./lib/table.json";',
    "bound.ts": 'export { f } from "./lib/helper.js";',
    "lib/helper.ts": "export const f = (x) => x;",
    "lib/table.json": "[1]",
    "hand.config": "network = {}\n",
    "nets.json": { nets: [{ net: "net.json", model: "uses.ts", input: "in.json" }] },
    "in.json": "mine",
  });
  fs.cpSync(join(fixtures, "sort-digits"), path(), { recursive: true });
  fs.copyFileSync(join(fixtures, "resnet/net.ref.json"), path("net.ref.json"));
  fs.symlinkSync("net.json", path("soft.json"));
  fs.symlinkSync(".", path("here"));
  fs.symlinkSync("new.json", path("dangling.json"));
  fs.linkSync(path("net.json"), path("hard.json"));
  return path;
}

describe("even with force, an output is never an input", () => {
  const at = project();
  const [net, model, checkpoint] = [at("net.json"), at("model.ts"), at("trained/model")];
  const force = true;
  const convert = (weights, more = {}) =>
    migrateCommand(net, { output: model, checkpoint, weights: at(weights), force, ...more });
  const report = (args, file) => verifyCommand(args, { report: [at(file)], force });
  const bind = { f: at("bound.ts") };
  const input = at("digits.npz");

  test.each([
    ["a shard", () => convert("trained/model.data-00000-of-00001")],
    ["an index", () => convert("trained/model.index")],
    ["the model, with --weights-only", () => convert("model.ts", { weightsOnly: true })],
    ["its map, with --weights-only", () => convert("model.map.json", { weightsOnly: true })],
    ["the net, with --weights-only", () => convert("net.json", { weightsOnly: true })],
    ["--input", () => convert("digits.npz", { input })],
    ["a bound function", () => migrate(net, { output: at("bound.ts"), bind, force })],
    ["what that imports", () => migrate(net, { output: at("lib/helper.ts"), bind, force })],
    ["the map of a verified model", () => report([net, model], "model.map.json")],
    ["what a model imports", () => report([net, at("uses.ts")], "lib/table.json")],
    ["a manifest", () => report([at("nets.json")], "nets.json")],
    ["a manifest's entry", () => report([at("nets.json")], "in.json")],
    ["a recording beside a listed net", () => report([at("n?t.json")], "net.ref.json")],
    ["a symbolic link", () => freezeCommand(net, { output: at("soft.json"), force })],
    ["a hard link", () => recordCommand(net, { output: at("hard.json"), force })],
    ["a linked folder", () => freezeCommand(net, { output: at("here/net.json"), force })],
    [
      "a folder yet to be made",
      () => freezeCommand(net, { output: `${at()}/a/../net.json`, force }),
    ],
    ["the input of run", () => runCommand(model, { input, output: input, force })],
    ["the model of export", () => exportCommand(at("uses.ts"), { output: model, force })],
  ])("%s", (_, command) => expectRefusal(at, command, /both an output and an input/));

  describeIf(hasPython, "python3", "what a config reads", () => {
    fs.writeFileSync(
      at("sizes.py"),
      "import pathlib\nsize = int(pathlib.Path(__file__).with_name('size.json').read_text())\n",
    );
    fs.writeFileSync(at("size.json"), "3");
    const layers = 'network = {"output": {"class": "linear", "n_out": sizes.size}}';
    fs.writeFileSync(at("reads.config"), `import sizes\n${layers}\n`);
    fs.writeFileSync(at("fails.config"), "import sizes\nraise ValueError\n");
    fs.symlinkSync("sizes.py", at("sizes.ts"));

    test.each([
      ["a module", () => migrate(at("reads.config"), { output: at("sizes.ts"), force })],
      ["a file", () => freezeCommand(at("reads.config"), { output: at("size.json"), force })],
      ["before it fails", () => report([at("fails.config")], "size.json")],
    ])("%s", (_, command) => expectRefusal(at, command, /both an output and an input/));

    test("in a worker", () => {
      const { status, stderr } = cli(
        ["verify", "re?ds.config", "--jobs", "1", "--report", "size.json", "--force"],
        { cwd: at() },
      );
      expect([status, read(at("size.json"))]).toEqual([2, "3"]);
      expect(stderr).toContain("both an output and an input");
    });
  });

  test("stdin", () => {
    const stdin = fs.openSync(net, "r");
    const { status, stderr } = cli(["freeze", "-", "-o", net, "--force"], { stdio: [stdin] });
    fs.closeSync(stdin);
    expect([status, stderr]).toEqual([2, expect.stringContaining("both an output and an input")]);
  });

  test.each([
    ["the map file", () => convert("model.map.json")],
    [
      "a report",
      () => migrateCommand(net, { output: model, report: [at("model.map.json")], force }),
    ],
    [
      "a link to a file yet to be written",
      () => verifyCommand([net], { report: [at("here/new.json"), at("dangling.json")], force }),
    ],
  ])("nor another output: %s", (_, command) => expectRefusal(at, command, /and another output/));

  test.each([
    ["model.onnx.npz", (output) => migrate(net, { output, force })],
    ["w.index", () => convert("w.index")],
    ["out.safetensors", (output) => runCommand(model, { input, output, force })],
    ["net.ts", (output) => freezeCommand(net, { output, force })],
    ["other.map.json", (output) => recordCommand(net, { output, force })],
    ["other.ref.json", () => report([net], "other.ref.json")],
    ["config.JSON", (output) => exportCommand(model, { output, force })],
  ])("nor has another kind's ending: %s", (name, command) =>
    expectRefusal(at, () => command(at(name)), /ending of another kind/),
  );

  test("and migrate says how to get ONNX", () =>
    expectRefusal(at, () => migrate(net, { output: at("new.onnx") }), /\.py\..*migrate export/));

  test.each(["model.py", "returnn.config"])("%s is not taken for TypeScript", async (name) => {
    fs.writeFileSync(at(name), "# A comment\nfrom os import path\n");
    const command = () => exportCommand(at(name), { output: at("new.config") });
    await expectRefusal(at, command, /TypeScript or JavaScript file is needed.*-o model\.ts/s);
  });
});

describe("a command replaces what it wrote, and another file only with force", () => {
  const at = project();
  const [net, model, checkpoint] = [at("net.json"), at("model.ts"), at("trained/model")];
  const [weights, input] = [at("w.safetensors"), at("digits.npz")];
  beforeAll(() => migrate(net, { checkpoint, weights }));
  const unreadable = at("absent.json");

  test.each([
    ["a.safetensors", (weights, force) => migrate(net, { checkpoint, weights, force })],
    ["a.json", (output, force) => freezeCommand(net, { output, force })],
    ["a.npz", (output, force) => runCommand(model, { weights, input, output, force })],
    ["a.config", (output, force) => exportCommand(model, { output, weights, force })],
    ["b.ckpt.index", (_, force) => exportCommand(model, { output: at("b.py"), weights, force })],
    ...["r.json", "r.xml", "r.html"].map((name) => [
      name,
      (file, force) => verifyCommand([unreadable], { report: [file], force }),
    ]),
  ])("%s", async (name, command) => {
    jest.spyOn(process.stderr, "write").mockReturnValue(true);
    fs.copyFileSync(name === "a.npz" ? input : at("hand.config"), at(name));
    await expectRefusal(at, () => command(at(name), false), /left as it is[^]*--force/);
    await command(at(name), true);
    await command(at(name), false);
    expect(read(at(name))).not.toBe(read(at("hand.config")));
  });

  test("a recording", async () => {
    const record = (name) => recordCommand(unreadable, { output: at(name) });
    await expectRefusal(at, () => record("nets.json"), /not a recording/);
    await expectRefusal(at, () => record("net.ref.json"), /absent\.json: cannot read/);
  });

  test("an exported config that was edited is kept", async () => {
    const command = () => exportCommand(model, { output: at("edited.config") });
    await command();
    edit(at("edited.config"), "use_tensorflow = True", "use_tensorflow = 1");
    await expectRefusal(at, command, /edited by hand since it was exported/);
  });
});

describe.each([
  ["with a checksum", (text) => text],
  ["of release 0.1.0", (text) => edited(text, [/ {2}"checksum".*\n/, ""])],
])("a map file %s", (_, asWritten) => {
  async function migrated() {
    const at = folderWith({ "net.json": exampleNet });
    const again = (options = {}) => migrate(at("net.json"), { output: at("m.ts"), ...options });
    await again();
    fs.writeFileSync(at("m.map.json"), asWritten(read(at("m.map.json"))));
    return { at, again };
  }

  test.each([
    ["a variable", '"first/b"', '"second/b"'],
    ["a key", '"first.bias"', '"mine.bias"'],
    ["a comment", '"parameters"', '// checked\n"parameters"'],
  ])("is kept after an edit of %s, even if the net changed too", async (_, from, to) => {
    const { at, again } = await migrated();
    edit(at("m.map.json"), from, to);
    await expectRefusal(at, again, /m\.map\.json: this map file was edited/);
    edit(at("net.json"), "relu", "gelu");
    await expectRefusal(at, again, /m\.map\.json: this map file was edited/);
    await again({ force: true });
    expect((await again({ check: true })).diff).toBe("");
  });

  test("is up to date, and is replaced when the net changes", async () => {
    const { at, again } = await migrated();
    expect((await again({ check: true })).diff).toBe("");
    edit(at("net.json"), '"second"', '"other"');
    await again();
    expect(read(at("m.map.json"))).toContain("other/W");
  });
});
