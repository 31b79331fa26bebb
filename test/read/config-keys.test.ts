import { readFileSync } from "node:fs";
import { join } from "node:path";
import { configKeys } from "../../src/read/config-keys";
import { freezeNet, hashNet } from "../../src/read/freeze";
import { projectRoot } from "../support/environment";
import { read as readText } from "./helpers";

const network = { output: { class: "copy", from: "data" } };

const read = (text) =>
  readText(typeof text === "string" ? text : JSON.stringify({ network, ...text }));
const noticed = ({ notices }) => notices.map(({ message }) => message.split(" ")[0]);

test("a Python config and its frozen net carry settings and notices alike", async () => {
  const config = await read(`import os
decouple_constraints = not False
tf_native_ctc_zero_infinity = False
flat_net_construction = True
use_horovod = os.environ["NOT_SET_ANYWHERE"] == "1"
debug_print_layer_output = True
train = {"class": "HDFDataset"}
network = ${JSON.stringify(network)}`);
  for (const each of [config, await read(freezeNet(config))]) {
    expect(Object.fromEntries(each.settings)).toEqual({
      decouple_constraints: true,
      tf_native_ctc_zero_infinity: false,
    });
    expect(noticed(each)).toEqual(["use_horovod", "flat_net_construction"]);
  }
});

test("a key that has only a notice leaves the hash alone, and one that is used changes it", async () => {
  const plain = hashNet(await read({}));
  expect(hashNet(await read({ use_horovod: true }))).toBe(plain);
  expect(hashNet(await read({ decouple_constraints: true }))).not.toBe(plain);
});

const merging = {
  conv: { class: "conv", from: "data", filter_size: [3], padding: "same", n_out: 2 },
  output: { class: "merge_dims", from: "conv", axes: "static" },
};

test.each([
  [{ window: 3 }, ["window"]],
  [{ window: 1, use_horovod: false }, []],
  [{ train: "train.hdf" }, ["train"]],
  [{ train: "train.hdf", num_outputs: 3 }, []],
  [{ device: "gpu" }, []],
  [{ device: "gpu", network: merging }, ["device"]],
  [{ device: "gpu", network: merging, behavior_version: 6 }, []],
  [{ network: { ...network, "#config": { use_horovod: true } } }, ["use_horovod"]],
])("a notice comes when its key matters: %j", async (settings, keys) => {
  expect(noticed(await read(settings))).toEqual(keys);
});

test("docs/configs.md names every key", () => {
  const page = readFileSync(join(projectRoot, "docs/configs.md"), "utf8");
  expect(Object.keys(configKeys).filter((key) => !page.includes(`\`${key}\``))).toEqual([]);
});
