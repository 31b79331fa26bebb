import { existsSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { migrate, verify } from "returnn-migrate";
import { loadNet } from "../../src/commands/load-net";
import { Variable } from "../../src/legacy/graph/variable";
import { loadWeights } from "../../src/loading";
import { firstValues } from "../../src/loading/first-values";
import { cli } from "../support/environment";
import { expectEqual } from "../support/verdicts";
import { at, checkpoint, config, folder, layouts, linear, setups, two } from "./setups";
import { writeCheckpoints } from "./setups";

beforeAll(writeCheckpoints);

const loaded = async (file: string, options = {}) =>
  loadWeights(await loadNet(file, options), options);

test.each(setups)("loads %s", async (_, keys, options, expected) => {
  const weights = await loaded(config(keys), options);
  const found = Object.keys(expected).map((name) => [name, weights.read(name).values[0]]);
  expect(Object.fromEntries(found)).toEqual(expected);
});

test("a layer that has grown keeps each gate's values, and says that the rest is random", async () => {
  const weights = await loaded(config(setups.at(-1)[1]));
  const stored = (index: number) => Math.fround(Math.sin(index) / 2);
  const row = [...weights.read("fw/rec/W").values.subarray(0, 12)];
  expect([row[1], row[3], row[4], row[9], row[10]]).toEqual([1, 2, 3, 6, 7].map(stored));
  expect(weights.notices.at(-1).message).toMatch(/"fw\/rec\/W".*drawn at random/);
});

test("first values have their initialiser's deviation, and orthogonal ones are so", () => {
  const variable = new Variable("W", [60, 40], "weight", 60, []);
  const squares = (values) => values.reduce((sum, value) => sum + value * value, 0);
  expect(squares(firstValues(variable).values) / 2400).toBeCloseTo(1 / 50, 2.5);
  variable.initializer = { kind: "orthogonal", gain: 2 };
  const { values } = firstValues(variable);
  const column = (index: number) => values.filter((_, i) => i % 40 === index);
  expect(squares(column(39))).toBeCloseTo(4, 3);
  expect(squares(column(0).map((value, i) => value + column(39)[i]))).toBeCloseTo(8, 3);
});

const preload = (more) => ({
  network: two,
  load: "joint",
  preload_from_files: { lm: { filename: "lm", prefix: "lm_", ...more } },
});
const one = (more) => ({ network: { am: linear({ is_output_layer: true, ...more }) }, load: "am" });

test.each([
  [/needs --checkpoint, since this file names no/, { network: two }, {}],
  [/no variable of the net has its prefix "lm\/"/, preload({ prefix: "lm/" }), {}],
  [/"\/gone\/lm", which is not there.*--relocate/s, preload({ filename: "/gone/lm" }), {}],
  [
    /no checkpoint of the model "\/gone\/net".*--relocate/s,
    { network: two, model: "/gone/net" },
    {},
  ],
  [/--relocate \/gone: no checkpoint/, preload({}), { relocate: { "/gone": "here" } }],
  [/lm does not fit.*"out\/W" \[3, 2\] is missing/s, preload({ filename: "am" }), {}],
  [/lm would load nothing/, preload({ filename: "am", ignore_missing: true }), {}],
  [/"ignore_params" is not a list/, preload({ ignore_params: 3 }), {}],
  [
    /custom_missing_load_func is Python/,
    preload({ filename: "am", custom_missing_load_func: { $python: "f" } }),
    {},
  ],
  [/only a custom_param_importer of/, one({ custom_param_importer: { $python: "f" } }), {}],
  [
    /initialiser is not known/,
    one({ custom_param_importer: "reset", forward_weights_init: "own()" }),
    {},
  ],
  [/epoch 4.*epochs 1, 2, 3, 9/s, { network: two, model: "run/net" }, { epoch: 4 }],
  [/a checkpoint of pretraining/, { network: two, model: "run/net" }, { set: { load_epoch: 3 } }],
])("refuses, and writes nothing: %s", async (message, keys, options) => {
  const weights = at("refused.safetensors");
  await expect(migrate(config(keys), { ...options, weights })).rejects.toThrow(message);
  expect(existsSync(weights)).toBe(false);
});

test("a checkpoint in the V1 format is named as that", async () => {
  // Like an index, it is one table.
  writeFileSync(at("old.005"), readFileSync(at("am.index")));
  await expect(loaded(config({ network: two, load: "old.005" }))).rejects.toThrow(/V1 format/);
});

test("a checkpoint that only the config names is not written over", async () => {
  const weights = at("link.safetensors");
  symlinkSync(at("lm.index"), weights);
  await expect(migrate(config(preload({})), { weights, force: true })).rejects.toThrow(
    /both an output and an input/,
  );
});

test.each(layouts)(
  "--trained-on is asked for only if it matters: %s",
  async (_, network, matters) => {
    const file = config({ network });
    const { variables } = await loadNet(file, {});
    await checkpoint(
      "conv",
      1,
      Object.fromEntries([...variables].map(([name, { shape }]) => [name, [...shape]])),
    );
    const outcome = await loaded(file, { checkpoint: at("conv") }).catch((error) => error);
    expect(String(outcome.message ?? "loaded")).toMatch(
      matters ? /"merged".*--trained-on/s : /^loaded$/,
    );
    await loaded(file, { checkpoint: at("conv"), trainedOn: "cpu" });
  },
);

test("the command says where each parameter came from, and verify finds the same weights", async () => {
  const file = config(preload({}));
  const flags = ["-o", "m.ts", "--weights", "w.safetensors"];
  const { status, stdout, stderr } = cli([file, ...flags], { cwd: folder });
  expect(status).toBe(0);
  expect(stdout).toMatch(
    /1 from joint \(load\)\n.*1 from lm \(preload_from_files.lm\): "lmOut.weight"/,
  );
  expect(stderr).toMatch(/its values of "lm_out\/W" are not used/);
  const files = { model: at("m.ts"), weights: at("w.safetensors") };
  expectEqual(await verify(file, files));
  expect(await verify(file, { ...files, task: "train" })).toMatchObject({ status: "different" });
});

test("a second --checkpoint is refused", () => {
  expect(cli(["net.json", "--checkpoint", "a", "--checkpoint", "b"])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("--checkpoint is given twice"),
  });
});
