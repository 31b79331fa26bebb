import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { verify } from "returnn-migrate";
import { loadNet } from "../../src/commands/load-net";
import { Referee } from "../../src/verify/referee";
import { cli, describeWithReturnn, returnnPython, scratchFolder } from "../support/environment";
import { expectEqual, netFile } from "../support/verdicts";
import { edited, exampleFolder, exampleModel } from "./example";
import { fixtureFile, fixtureNames } from "./fixtures";

describeWithReturnn("against RETURNN itself", () => {
  // One Python for all, since its start takes longer than a net does.
  let python;
  beforeAll(async () => void (python = await Referee.start(returnnPython)));
  afterAll(() => python?.close());

  test("a search that RETURNN cannot build is named, and the rest is compared", async () => {
    const file = join(scratchFolder(), "net.config");
    const lines = [
      "def scoring_only(source, self, **kwargs):",
      "    assert not self.network.get_root_network().search_flag",
      "    return source(0)",
      'extern_data = {"data": {"dim": 3}, "classes": {"dim": 4, "sparse": True}}',
      'unit = {"p": {"class": "softmax", "from": "data:source", "target": "classes", "loss": "ce"},',
      '        "output": {"class": "choice", "from": "p", "target": "classes", "beam_size": 2}}',
      'network = {"x": {"class": "eval", "from": "data", "eval": scoring_only},',
      '           "output": {"class": "rec", "from": "x", "target": "classes", "unit": unit}}',
    ];
    writeFileSync(file, `#!rnn.py\n${lines.join("\n")}\n`);
    const verdict = await verify(await loadNet(file, {}), { against: "returnn", python });
    expectEqual(verdict);
    expect(JSON.stringify(verdict.warnings)).toMatch(/RETURNN cannot build this net/);
    const judged = verdict.checks.filter(({ expected }) => expected === "RETURNN");
    expect(judged.map(({ subject }) => subject)).toContain("loss");
    expect(judged.map(({ subject }) => subject)).not.toContain("search");
  });

  test.each(fixtureNames)("%s is equal in every layer and gradient", async (name) => {
    const verdict = await verify(fixtureFile(name, "net.json"), {
      against: "returnn",
      python,
      gradients: true,
    });
    expect(verdict.firstDifference ?? verdict.problems).toEqual([]);
    expect(verdict).toMatchObject({
      status: "equal",
      comparedWith: expect.stringMatching(/^RETURNN /),
    });
    const subjects = verdict.checks
      .filter(({ expected }) => expected === "RETURNN")
      .map(({ subject }) => subject);
    expect(subjects).toEqual(
      expect.arrayContaining(["variable", "layer", "output", "loss", "gradient"]),
    );
  });

  test("a net deeper than Python's default stack is built", async () => {
    const chain = Array.from({ length: 600 }, (_, index) => [
      index === 599 ? "output" : `l${index + 1}`,
      { class: "activation", activation: "sin", from: index === 0 ? "first" : `l${index}` },
    ]);
    const first = { class: "linear", from: "data", n_out: 3, activation: null };
    const file = netFile({ ...Object.fromEntries(chain), first });
    expectEqual(await verify(file, { against: "returnn", python }));
  });

  test("a loss that needs Sprint is left out on both sides", async () => {
    const file = netFile({
      output: { class: "softmax", from: "data", target: "classes", loss: "ce" },
      sequence: {
        class: "softmax",
        from: "data",
        target: "classes",
        loss: "fast_bw",
        loss_opts: { sprint_opts: {} },
      },
    });
    expectEqual(await verify(file, { against: "returnn", python }));
  });

  test("a mutated model differs from RETURNN", async () => {
    const path = exampleFolder(edited(exampleModel, ["nn.tanh", "nn.softsign"]));
    const verdict = await verify(path("net.json"), {
      model: path("model.ts"),
      against: "returnn",
      python,
    });
    expect(verdict).toMatchObject({ status: "different", firstDifference: { layer: "second" } });
    expect(verdict.checks).toContainEqual(
      expect.objectContaining({ expected: "RETURNN", actual: "model", passed: false }),
    );
  });

  test("what record writes, verify reads", () => {
    const cwd = exampleFolder()();
    expect(
      cli(["record", "net.json", "-o", "net.ref.json", "--python", returnnPython], { cwd }),
    ).toMatchObject({ status: 0 });
    const { status, stdout } = cli(
      ["verify", "net.json", "model.ts", "--reference", "net.ref.json"],
      { cwd },
    );
    expect(stdout).toMatch(/compared with the recording net.ref.json[^]*5 layers/);
    expect(status).toBe(0);
  });
});
