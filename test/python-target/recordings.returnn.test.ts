// The Python of every recorded fixture, in RETURNN on PyTorch.
import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { migrate, verify } from "returnn-migrate";
import { fixtureNets } from "../../tools/corpus";
import { describeWithReturnn, fixtures, projectRoot } from "../support/environment";
import { returnnPython, runInReturnn, scratchFolder } from "../support/environment";

describeWithReturnn("generated Python", () => {
  test("equals each fixture's recording, and passes ruff", () => {
    const args = ["tools/run.js", "sweep", "--target", "python", "--fixtures"];
    const { stdout } = spawnSync(process.execPath, args, { cwd: projectRoot, encoding: "utf8" });
    expect(stdout.split("\n").filter((line) => line.startsWith("FAIL"))).toEqual([]);
    const counts = [...stdout.matchAll(/(\d+) of \d+ recorded nets pass/g)];
    expect(counts.reduce((sum, [, count]) => sum + Number(count), 0)).toBe(
      fixtureNets().filter(({ reference }) => reference).length,
    );
  });

  test("follows the beam of a first search in a second", async () => {
    const decoder = (target, base) => ({
      class: "rec",
      from: [],
      target,
      max_seq_len: 4,
      include_eos: true,
      unit: {
        embed: { class: "linear", from: "output", activation: null, n_out: 3 },
        energy: {
          class: "dot",
          from: [base, "prev:embed"],
          red1: "F",
          red2: "F",
          var1: "T",
          var2: null,
        },
        weights: { class: "softmax_over_spatial", from: "energy" },
        context: { class: "generic_attention", weights: "weights", base },
        state: {
          class: "linear",
          from: ["context", "prev:state"],
          activation: "tanh",
          n_out: 3,
          is_output_layer: true,
        },
        prob: { class: "softmax", from: "state", target, loss: "ce" },
        output: { class: "choice", from: "prob", target, beam_size: 3, initial_output: 0 },
        end: { class: "compare", from: "output", value: 0 },
      },
    });
    const labels = { dim: 9, sparse: true };
    const net = {
      extern_data: { data: { dim: 3 }, draft: labels, classes: labels },
      network: {
        first: decoder("draft", "base:data"),
        output: decoder("classes", "base:first/state"),
      },
    };
    const folder = scratchFolder();
    const [file, model] = ["net.json", "model.py"].map((name) => join(folder, name));
    writeFileSync(file, JSON.stringify(net));
    const { source } = await migrate(file, { output: model });
    expect(source).toMatch(/support\.follow\(\w+, loop\.beam\)/);
    const { status, checks } = await verify(file, { model, python: returnnPython });
    expect(checks.filter(({ passed }) => !passed)).toEqual([]);
    expect(checks.some(({ subject }) => subject === "search")).toBe(true);
    expect(status).toBe("equal");
  });

  test("steps, searches and shares parameters as its documentation says", async () => {
    const folder = scratchFolder();
    const nets = {
      decoder: "attention-decoder/net.json",
      lm: "transformer-lm/net.json",
      tied: "layers/options/parameters.json",
    };
    for (const [name, net] of Object.entries(nets))
      await migrate(join(fixtures, net), { output: join(folder, `${name}.py`) });
    const found = runInReturnn(join(__dirname, "use_models.py"), { folder });
    expect(found.stepsAgainstWhole).toBeLessThan(1e-5);
    expect(found.greedy).toEqual(found.beamOfOne);
    expect(found.checkpointKeys).toEqual(found.mapKeys);
  });
});
