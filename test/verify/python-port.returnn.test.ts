// `migrate verify NET port.py` on a port to returnn.frontend that was written by hand.
import { cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { verify } from "returnn-migrate";
import { endKeptPythons, keepPythonRunning } from "../../src/verify/sides/pytorch/model-process";
import { cli, describeWithReturnn, returnnPython, scratchFolder } from "../support/environment";
import { expectEqual } from "../support/verdicts";
import { fixtureFile } from "./fixtures";

function portWith(before = "", after = "") {
  const folder = scratchFolder();
  cpSync(fixtureFile("hand-port", ""), folder, { recursive: true });
  const [net, model] = [join(folder, "tagger.json"), join(folder, "port.py")];
  const source = readFileSync(model, "utf8");
  expect(source).toContain(before);
  writeFileSync(model, source.replace(before, after));
  const line = source.slice(0, source.indexOf(before)).split("\n").length;
  const verdict = (options = {}) => verify(net, { model, python: returnnPython, ...options });
  return { folder, net, model, line, verdict };
}

describeWithReturnn("a port to returnn.frontend by hand", () => {
  beforeAll(keepPythonRunning);
  afterAll(endKeptPythons);

  test("is equal, in training too", async () => {
    const verdict = await portWith().verdict({ gradients: true });
    expectEqual(verdict);
    expect(verdict.device.backend).toMatch(/^PyTorch /);
    const subjects = new Set(verdict.checks.map(({ subject }) => subject));
    expect([...subjects].sort()).toEqual(["gradient", "loss", "objective", "output", "setting"]);
  });

  test.each([
    ["hidden", "rf.tanh(self.hidden(x))", "rf.sin(self.hidden(x))"],
    ["norm", "x = self.norm(x)", "x = self.norm(x) * 1.01"],
    ["output", "rf.softmax(logits, axis", "rf.softmax(logits * 1.1, axis"],
  ])("a fault in %s is found, with its line", async (layer, before, after) => {
    const { verdict, model, line } = portWith(before, after);
    const { status, firstDifference } = await verdict();
    expect(status).toBe("different");
    // Where the right value is computed and then spoilt, the layer that reads it differs first.
    if (layer === "norm") expect(firstDifference.layer).toBe("lstm");
    else expect(firstDifference).toMatchObject({ layer, modelPosition: { file: model, line } });
  });

  test.each([
    ["rf.dropout(x, 0.2,", "rf.dropout(x, 0.3,", /dropout 0.2/],
    [", axis=self.lstm.out_dim))", "))", /a mask for dropout/],
    ['mark_as_loss("output")', 'mark_as_loss("output", use_normalized_loss=True)', /normalised/],
    [
      "        self.norm =",
      "        self.hidden.weight.initial = rf.init.He()\n        self.norm =",
      /initial values/,
    ],
    ["x = self.norm(x)", "x = self.norm(rf.stop_gradient(x))", /gradient "hidden/],
  ])("only --gradients shows %s as %s", async (before, after, message) => {
    const { verdict } = portWith(before, after);
    expectEqual(await verdict());
    expect((await verdict({ gradients: true })).firstDifference.message).toMatch(message);
  });

  test("gates in the wrong order in the map file are found", async () => {
    const { folder, verdict } = portWith();
    const map = join(folder, "port.map.json");
    writeFileSync(map, readFileSync(map, "utf8").replaceAll("[1, 2, 0, 3]", "[2, 1, 0, 3]"));
    expect((await verdict()).firstDifference.layer).toBe("lstm");
  });

  test("without train_step, the verdict names the losses as not checked", async () => {
    const { verdict } = portWith("def train_step", "def other_step");
    expect((await verdict()).coverage.notChecked).toEqual([
      "the model's losses: the file has no train_step",
    ]);
    expect((await verdict({ gradients: true })).status).toBe("unverified");
  });

  test.each([
    ["class Tagger(rf.Module):", "class Tagger(rf.Module)", /imported: SyntaxError/],
    ["return Tagger()", "return Tagger(1)", /get_model threw: TypeError/],
  ])("is refused with its line: %s", async (before, after, message) => {
    const { verdict, model, line } = portWith(before, after);
    const problem = { position: { file: model, line }, message: expect.stringMatching(message) };
    await expect(verdict()).rejects.toMatchObject({ problems: [problem] });
  });

  test("is not verified if it throws, or ends its process", async () => {
    const throwing = portWith("x = self.norm(x)", "x = self.nrom(x)");
    expect((await throwing.verdict()).problems).toMatchObject([
      { position: { line: throwing.line } },
    ]);
    const { problems } = await portWith("x = self.norm(x)", '__import__("os")._exit(3)').verdict();
    expect(problems[0].message).toMatch(/ended with status 3/);
  });

  test("the command line takes it for a model, and needs its map file", () => {
    const { folder, net, model } = portWith();
    const run = cli(["verify", net, model, "--python", returnnPython]);
    expect(run).toMatchObject({ status: 0, stdout: expect.stringMatching(/^equal: .*port\.py/) });
    rmSync(join(folder, "port.map.json"));
    const unmapped = cli(["verify", net, model]);
    expect(unmapped).toMatchObject({ status: 2, stderr: expect.stringMatching(/no map file/) });
  });
});
