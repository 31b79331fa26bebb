// The Python of every recorded fixture, in RETURNN on PyTorch.
import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { migrate } from "returnn-migrate";
import { fixtureNets } from "../../tools/corpus";
import { describeWithReturnn, fixtures, projectRoot } from "../support/environment";
import { runInReturnn, scratchFolder } from "../support/environment";

describeWithReturnn("generated Python", () => {
  test("equals each fixture's recording, and passes ruff", () => {
    const args = ["tools/run.js", "sweep", "--target", "python", "--fixtures"];
    const { stdout } = spawnSync(process.execPath, args, { cwd: projectRoot, encoding: "utf8" });
    expect(stdout.split("\n").filter((line) => line.startsWith("FAIL"))).toEqual([]);
    const counts = [...stdout.matchAll(/(\d+) of \d+ recorded nets pass/g)];
    expect(counts.reduce((sum, [, count]) => sum + Number(count), 0)).toBe(fixtureNets().length);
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
