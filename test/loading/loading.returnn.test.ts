import { join, relative } from "node:path";
import { verifyNet } from "../../src/commands/verify";
import { loadNet } from "../../src/commands/load-net";
import { loadWeights } from "../../src/loading";
import { chooseMainCheckpoint } from "../../src/loading/main-checkpoint";
import { Paths } from "../../src/loading/paths";
import { Dict } from "../../src/read/values";
import { Referee } from "../../src/verify/referee";
import { loadingChecks } from "../../src/verify/referee/engine-loading";
import { describeWithReturnn, returnnPython, runInReturnn } from "../support/environment";
import { expectEqual } from "../support/verdicts";
import { at, config, folder, layouts, setups, two, writeCheckpoints } from "./setups";

describeWithReturnn("RETURNN's engine", () => {
  let python;
  beforeAll(writeCheckpoints);
  beforeAll(async () => void (python = await Referee.start(returnnPython)));
  afterAll(() => python.close());

  async function differing(keys, options, alter = (weights) => weights) {
    const net = await loadNet(config(keys), options);
    const checks = await loadingChecks(python, net, {}, alter(await loadWeights(net, options)));
    expect(checks).toHaveLength(net.variables.size);
    return checks.filter(({ passed }) => !passed).map(({ name }) => name);
  }

  test.each(setups)("loads the same values: %s", async (_, keys, options) => {
    expect(await differing(keys, options)).toEqual([]);
  });

  test("chooses the same main checkpoint, for each combination of the keys", () => {
    const choices = {
      task: ["train", "search"],
      load: [undefined, "joint", "run/net.009"],
      model: [undefined, "run/net", "untrained/net"],
      load_epoch: [undefined, 2],
      start_epoch: [undefined, 1, 3],
      num_epochs: [undefined, 2],
      import_model_train_epoch1: [undefined, "am"],
    };
    const configs = Object.entries(choices)
      .reduce(
        (all, [key, values]) =>
          all.flatMap((keys) => values.map((value) => (value ? { ...keys, [key]: value } : keys))),
        [{}] as Record<string, string | number>[],
      )
      // There we take the epoch that is named, and RETURNN resumes at the last.
      .filter(
        ({ task, load_epoch, start_epoch }) => !(task === "train" && load_epoch && !start_epoch),
      );
    const expected = runInReturnn(join(__dirname, "engine-choice.py"), { folder, configs });
    const chosen = (keys) => {
      const paths = new Paths(at("net.config"));
      const main = chooseMainCheckpoint(
        new Dict(Object.entries(keys)),
        paths,
        keys.task,
        undefined,
      );
      return main ? relative(folder, main.path) : null;
    };
    // Where RETURNN takes none or fails, the user gets no weights from it to compare with.
    const loading = configs
      .map((keys, index) => ({ keys, path: expected[index] }))
      .filter(({ path }) => path !== "fails" && path !== null);
    expect(loading.length).toBeGreaterThan(200);
    expect(loading.filter(({ keys, path }) => chosen(keys) !== path)).toEqual([]);
  });

  test("shows a variable that was taken from the wrong checkpoint", async () => {
    const preload_from_files = { lm: { filename: "lm", prefix: "lm_" } };
    const alter = (weights) => ({ ...weights, read: () => weights.read("am/W") });
    const keys = { network: two, load: "joint", preload_from_files };
    expect(await differing(keys, {}, alter)).toEqual(["lm_out/W"]);
  });

  test("loads the checkpoint of --against returnn", async () => {
    const options = { against: "returnn", python, checkpoint: at("joint") } as const;
    const verdict = await verifyNet(config({ network: two }), options);
    expectEqual(verdict);
    const loading = verdict.checks.filter(({ subject, count }) => subject === "variable" && count);
    expect(loading.map(({ name }) => name).sort()).toEqual(["am/W", "lm_out/W"]);
  });

  test.each(layouts)("lays out the axes as --trained-on gpu does: %s", async (_, network) => {
    expectEqual(
      await verifyNet(config({ network }), { against: "returnn", python, trainedOn: "gpu" }),
    );
  });
});
