// `verify NET model.py` on generated models: as they are, and with one edit each.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { migrate, verify } from "returnn-migrate";
import { endKeptPythons, keepPythonRunning } from "../../src/verify/sides/pytorch/model-process";
import {
  cli,
  describeWithReturnn,
  fixtures,
  returnnPython,
  scratchFolder,
} from "../support/environment";
import { runTool } from "../support/tools";
import { expectEqual } from "../support/verdicts";
import { fixtureFile } from "../verify/fixtures";

const python = returnnPython;

async function generated(name, options = {}) {
  const [net, model] = [fixtureFile(name, "net.json"), join(scratchFolder(), "model.py")];
  await migrate(net, { output: model, ...options });
  return { net, model };
}

/** Also gives the line of the edit. */
async function edited(name, before, after) {
  const { net, model } = await generated(name);
  const source = readFileSync(model, "utf8");
  const at = source.search(before);
  expect(at).toBeGreaterThanOrEqual(0);
  writeFileSync(model, source.replace(before, after));
  return { net, model, line: source.slice(0, at).split("\n").length };
}

describeWithReturnn("a generated model in Python", () => {
  beforeAll(keepPythonRunning);
  afterAll(endKeptPythons);

  test.each([
    ["the six fixtures", ["/net."]],
    ["the nets for training's options", ["options/training/", "layers/training/"]],
  ])("takes the old net's step of training: %s", (_, names) => {
    const flags = ["--target", "python", "--fixtures", "--narrow", "--gradients", "--quick"];
    const { status, output } = runTool("sweep", [...flags, ...names]);
    expect([status, output]).toEqual([0, expect.stringMatching(/: ([1-9]\d*) of \1 verified/)]);
  });

  test.each([
    ["conformer", /rf\.swish\((?=self\.expand)/, "rf.gelu(", "block1_ff1_expand"],
    ["blstm-hybrid", /, direction=-1/, "", "lstm0_bw"],
    ["attention-decoder", /rf\.tanh\((?=\s*self\.readout)/, "rf.sin(", "output/readout"],
  ])(
    "in %s, %s changed to %j is found at its layer and line",
    async (name, before, after, layer) => {
      const { net, model, line } = await edited(name, before, after);
      const { status, firstDifference } = await verify(net, { model, python });
      expect({ status, ...firstDifference }).toMatchObject({
        status: "different",
        layer,
        modelPosition: { file: model, line },
      });
    },
  );

  const changedStep = (name) => `$&\n\n\ndef ${name}(*, model, extern_data, **_):\n    `;
  test.each([
    ["attention-decoder", /beam_size: int = 3/, "beam_size: int = 2", "search", false],
    ["attention-decoder", /scale=0\.3/, "scale=0.4", "loss", false],
    [
      "attention-decoder",
      /support\.dropout\(\s*(\w+),\s+rate=/,
      "rf.dropout($1, drop_prob=",
      "gradient",
      true,
    ],
    [
      "blstm-hybrid",
      /weight_decay: float = 0\.001/,
      "weight_decay: float = 0.002",
      "setting",
      true,
    ],
    [
      "blstm-hybrid",
      /^get_model.*/m,
      `${changedStep("train_step")}model(**extern_data.data)`,
      "objective",
      true,
    ],
    ["blstm-hybrid", /^get_model.*/m, `${changedStep("forward_step")}pass`, "output", false],
  ])(
    "in %s, %s changed to %j fails a check of the %s",
    async (name, before, after, subject, gradients) => {
      const { net, model } = await edited(name, before, after);
      const { checks } = await verify(net, { model, python, gradients });
      expect(checks.filter(({ passed }) => !passed).map((check) => check.subject)).toContain(
        subject,
      );
    },
  );

  test("takes its converted weights, and is held against RETURNN on TensorFlow", async () => {
    const checkpoint = join(fixtures, "sort-digits/trained/model");
    const weights = join(scratchFolder(), "model.safetensors");
    const { net, model } = await generated("sort-digits", { checkpoint, weights });
    const verdict = await verify(net, { model, python, checkpoint, weights, against: "returnn" });
    expectEqual(verdict);
    const ofModel = verdict.checks.filter(({ actual }) => actual === "model");
    expect(ofModel.map(({ subject }) => subject)).toContain("weight");
    expect(ofModel.map(({ expected }) => expected)).toContain("RETURNN");
  });

  test("is found beside its net in a folder, and stands in the reports", async () => {
    const { net, model } = await generated("blstm-hybrid");
    const [folder, report] = [join(model, ".."), join(scratchFolder(), "report.html")];
    writeFileSync(join(folder, "net.json"), readFileSync(net));
    const { status, stdout } = cli(["verify", folder, "--python", python, "--report", report]);
    expect([status, stdout.match(/^equal: .*/gm)]).toEqual([0, [expect.stringContaining(model)]]);
    expect(readFileSync(report, "utf8")).toContain("rf.LSTM");
  });
});
