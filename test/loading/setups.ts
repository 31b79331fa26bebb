// Small configs with checkpoints of their own, for the tests with and without RETURNN.
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { zeros } from "../../src/weights/host-array";
import { scratchFolder } from "../support/environment";
import { save } from "../weights/arrays";

export const folder = scratchFolder();
export const at = (name: string) => join(folder, name);

/** The first value of each variable is `mark`, which tells the checkpoints apart. */
export function checkpoint(name: string, mark: number, shapes: Record<string, number[]>) {
  mkdirSync(dirname(at(name)), { recursive: true });
  const arrays = Object.entries(shapes).map(([variable, shape], order) => {
    const array = zeros("float32", shape);
    array.values.forEach((_, i) => (array.values[i] = i ? Math.sin(i + 7 * order) / 2 : mark));
    return [variable, array];
  });
  return save(at(name), Object.fromEntries(arrays));
}

let count = 0;
export function config(keys: object): string {
  const file = at(`net${count++}.json`);
  writeFileSync(file, JSON.stringify({ extern_data: { data: { dim: 3 } }, ...keys }));
  return file;
}

export const linear = (more = {}) => ({
  ...{ class: "linear", from: "data", n_out: 2, activation: null, with_bias: false },
  ...more,
});
export const sum = (...from: string[]) => ({ class: "combine", kind: "add", from });
export const two = { am: linear(), lm_out: linear(), output: sum("am", "lm_out") };
const inner = (load_on_init) => ({
  ...{ class: "subnetwork", from: "data", load_on_init },
  subnetwork: { out: linear(), output: { class: "copy", from: "out" } },
});
const nested = (loading) => ({ am: linear(), lm: inner(loading), output: sum("am", "lm") });
const offset = (more) => ({
  am: linear(),
  gain: { class: "variable", shape: [2], init: 0.25, ...more },
  output: sum("am", "gain"),
});
const W = [3, 2];

export const writeCheckpoints = () =>
  Promise.all([
    checkpoint("am", 1, { "am/W": W }),
    checkpoint("joint", 2, { "am/W": W, "lm_out/W": W, "lm/out/W": W }),
    checkpoint("lm", 3, { "out/W": W }),
    checkpoint("other-lm", 4, { "out/W": W, "old/W": W }),
    checkpoint("renamed-lm", 5, { "old/W": W }),
    checkpoint("run/net.001", 6, { "am/W": W, "lm_out/W": W }),
    checkpoint("run/net.002", 7, { "am/W": W, "lm_out/W": W }),
    checkpoint("run/net.009", 8, { "am/W": W, "lm_out/W": W }),
    checkpoint("run/net.pretrain.003", 9, { "am/W": W }),
    checkpoint("small", 0.5, {
      ...{ "fw/rec/W": [3, 8], "fw/rec/W_re": [2, 8], "fw/rec/b": [8] },
      ...{ "side/W": [3, 4], "output/W": [6, 5], "output/b": [5] },
    }),
  ]);

const lm = (more = {}) => ({ lm: { filename: "lm", prefix: "lm_", ...more } });
const preloading = (load, preload_from_files) => ({ network: two, load, preload_from_files });
const both = (am: number, other: number) => ({ "am/W": am, "lm_out/W": other });
const run = { network: two, model: "run/net", num_epochs: 2 };
const importer = (mode: string) => ({ custom_param_importer: mode });
const zero = { forward_weights_init: 0 };

/** A name, a config's keys, the options, and the first value of each variable. */
export const setups: [string, object, object, Record<string, number>][] = [
  ["load", { network: two, load: "joint.index" }, {}, both(2, 2)],
  ["the last epoch up to num_epochs", run, {}, both(7, 7)],
  ["load_epoch", run, { task: "search", set: { load_epoch: 9 } }, both(8, 8)],
  ["--epoch", run, { epoch: 1 }, both(6, 6)],
  ["start_epoch", { ...run, start_epoch: 2 }, {}, both(6, 6)],
  ["model before load in training", { ...run, load: "joint" }, {}, both(7, 7)],
  ["load before model otherwise", { ...run, load: "joint" }, { task: "forward" }, both(2, 2)],
  ["--checkpoint before both", { ...run, load: "am" }, { checkpoint: at("joint") }, both(2, 2)],
  ["an import", { network: two, import_model_train_epoch1: "joint" }, {}, both(2, 2)],
  ["a preload that adds", preloading("am", lm()), {}, both(1, 3)],
  ["a preload that overrides", preloading("joint", lm()), { task: "search" }, both(2, 3)],
  ["no preload in training", preloading("joint", lm()), { task: "train" }, both(2, 2)],
  ["init_for_train otherwise", preloading("joint", lm({ init_for_train: true })), {}, both(2, 2)],
  [
    "init_for_train at the start",
    preloading("joint", lm({ init_for_train: true })),
    { task: "train" },
    both(2, 3),
  ],
  [
    "init_for_train on resuming",
    { ...run, preload_from_files: lm({ init_for_train: true }) },
    { task: "train" },
    both(7, 7),
  ],
  [
    "the first preload by name",
    preloading("am", { ...lm(), a: { filename: "other-lm", prefix: "lm_" } }),
    {},
    both(1, 4),
  ],
  [
    "a prefix inside a name",
    {
      ...preloading("am", lm({ prefix: "_lm" })),
      network: { am: linear(), out_lm: linear(), output: sum("am", "out_lm") },
    },
    {},
    { "am/W": 1, "out_lm/W": 3 },
  ],
  [
    "var_name_mapping",
    preloading("am", lm({ filename: "renamed-lm", var_name_mapping: { "out/W": "old/W" } })),
    {},
    both(1, 5),
  ],
  [
    "var_name_mapping only for what is missing",
    preloading("am", lm({ filename: "other-lm", var_name_mapping: { "out/W": "old/W" } })),
    {},
    both(1, 4),
  ],
  [
    "ignore_missing",
    preloading("joint", { a: { filename: "am", ignore_missing: true } }),
    {},
    both(1, 2),
  ],
  [
    "ignore_params",
    preloading("joint", { a: { filename: "run/net.001", ignore_params: ["am/W"] } }),
    {},
    both(2, 6),
  ],
  [
    "ignore_params_prefixes",
    preloading("joint", { a: { filename: "am", ignore_params_prefixes: ["lm"] } }),
    {},
    both(1, 2),
  ],
  ["only preloads", preloading(null, { a: { filename: "joint" } }), {}, both(2, 2)],
  ["load_on_init", { network: nested("lm"), load: "joint" }, {}, { "am/W": 2, "lm/out/W": 3 }],
  [
    "load_on_init before a preload",
    { ...preloading("am", { a: { filename: "joint" } }), network: nested({ filename: "lm" }) },
    {},
    { "am/W": 2, "lm/out/W": 3 },
  ],
  [
    "load_on_init left out",
    { network: nested("/cluster/lm"), load: "joint" },
    { relocate: { "lm.load_on_init": "none" } },
    { "am/W": 2, "lm/out/W": 2 },
  ],
  [
    "a folder that has moved",
    preloading("/cluster/u/am", lm({ filename: "/cluster/u/lm" })),
    { relocate: { "/cluster/u": folder } },
    both(1, 3),
  ],
  [
    "load_ignore_missing_vars",
    { network: offset({}), load: "am", load_ignore_missing_vars: true },
    {},
    { "am/W": 1, "gain/gain": 0.25 },
  ],
  [
    "non_critical_for_restore",
    { network: offset({ non_critical_for_restore: true }), load: "am" },
    {},
    { "am/W": 1, "gain/gain": 0.25 },
  ],
  [
    "a variable that is not saveable",
    { network: offset({ saveable: false }), load: "am" },
    {},
    { "am/W": 1, "gain/gain": 0.25 },
  ],
  [
    "custom_param_importer reset",
    { network: { ...two, am: linear({ ...importer("reset"), ...zero }) }, load: "joint" },
    {},
    both(0, 2),
  ],
  [
    "custom_param_importer ifpossible",
    {
      network: { output: linear({ ...importer("ifpossible"), ...zero, with_bias: true }) },
      load: "small",
    },
    {},
    { "output/W": 0 },
  ],
  [
    "custom_param_importer subset, gate by gate and source by source",
    {
      network: {
        fw: { class: "rec", unit: "nativelstm2", from: "data", n_out: 3, ...importer("subset") },
        side: linear({ n_out: 4 }),
        joined: { class: "copy", from: ["fw", "side"] },
        output: linear({ from: "joined", n_out: 6, with_bias: true, ...importer("subset") }),
      },
      load: "small",
    },
    {},
    { "fw/rec/W": 0.5, "output/W": 0.5 },
  ],
];

const split = { class: "split_dims", from: "data", axis: "F", dims: [-1, 1] };
const conv = (from: string, more = {}) => ({
  ...{ class: "conv", from, n_out: 2, filter_size: [2, 2], padding: "same" },
  ...more,
});
const first = { auto_use_channel_first: true };
export const merging = (layers: object, from: string) => ({
  ...{ split, ...layers },
  merged: { class: "merge_dims", from, axes: "static" },
  output: linear({ from: "merged" }),
});
const pool = { class: "pool", from: "c", mode: "max", pool_size: [1, 2], padding: "same" };

/** A name, a net, and whether a GPU gives its weights another meaning. */
export const layouts: [string, object, boolean][] = [
  ["channels last", merging({ c: conv("split") }, "c"), false],
  ["channels first", merging({ c: conv("split", first) }, "c"), true],
  ["and kept first", merging({ c: conv("split", first), d: conv("c") }, "d"), true],
  ["by a pool", merging({ c: conv("split"), p: { ...pool, use_channel_first: true } }, "p"), true],
  ["with one channel", merging({ c: conv("split", { ...first, n_out: 1 }) }, "c"), false],
  [
    "with no merge",
    { c: conv("data", { ...first, filter_size: [3] }), output: linear({ from: "c" }) },
    false,
  ],
];
