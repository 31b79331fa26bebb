// Nets in which several layers have a say in a variable's `trainable` and `L2`.
const linear = (from, options = {}) => ({
  ...{ class: "linear", from, n_out: 3, activation: "tanh", with_bias: false },
  ...options,
});
const sum = (...from) => ({ class: "combine", kind: "add", from });
const inner = { a: linear("data", { L2: 1 }), output: linear("a") };

const networks = {
  "the owner is built after its user": {
    user: linear("data", { reuse_params: "owner", L2: 4 }),
    owner: linear("user", { trainable: false, L2: 1 }),
    frozen_user: linear("owner", { reuse_params: "output", trainable: false }),
    output: linear("frozen_user", { L2: 2 }),
  },
  "layers share a name scope": {
    second: linear("data", { name_scope: "one", L2: 1, is_output_layer: true }),
    first: linear("data", { name_scope: "one", L2: 2, trainable: false, is_output_layer: true }),
    early: linear("data", { name_scope: "two" }),
    output: linear("early", { name_scope: "two", L2: 4, trainable: false }),
  },
  "layers are within others": {
    block: {
      ...{ class: "subnetwork", from: "data", L2: 2 },
      subnetwork: { ...inner, output: linear("a", { name_scope: "/outside" }) },
    },
    output: {
      ...{ class: "rec", from: "block", L2: 8 },
      unit: { a: linear(["data:source", "prev:a"], { L2: 4 }), output: linear("a", { L2: 16 }) },
    },
  },
  "layers are the units of others": {
    largest: { class: "reduce", from: "data", mode: "max", axis: "F" },
    mask: { class: "compare", from: "largest", kind: "greater", value: 0 },
    masked: {
      ...{ class: "masked_computation", from: "data", mask: "mask", L2: 2, is_output_layer: true },
      unit: linear("data", { L2: 1 }),
    },
    masked_block: {
      ...{ class: "masked_computation", from: "data", mask: "mask", is_output_layer: true },
      unit: { class: "subnetwork", from: "data", subnetwork: inner, L2: 4 },
    },
    flag: { class: "train_flag" },
    branch: {
      ...{ class: "cond", from: [], condition: "flag", L2: 2 },
      true_layer: linear("data", { L2: 1 }),
      false_layer: { class: "copy", from: "data" },
    },
    branch_block: {
      ...{ class: "cond", from: [], condition: "flag", L2: 8 },
      true_layer: { class: "subnetwork", from: "data", subnetwork: inner, L2: 4 },
      false_layer: { class: "copy", from: "data" },
    },
    output: sum("branch", "branch_block"),
  },
  "a masked computation is in a loop": {
    output: {
      ...{ class: "rec", from: "data" },
      unit: {
        sum: sum("data:source", "prev:output"),
        largest: { class: "reduce", from: "sum", mode: "max", axis: "F" },
        mask: { class: "compare", from: "largest", kind: "greater", value: 0 },
        masked: {
          ...{ class: "masked_computation", from: "sum", mask: "mask" },
          unit: { class: "subnetwork", from: "data", subnetwork: inner, L2: 4 },
        },
        output: { class: "unmask", from: "masked", mask: "mask", n_out: 3 },
      },
    },
  },
  "a unit's variables lie outside its scope": {
    output: {
      ...{ class: "rec", from: "data" },
      unit: {
        stray: linear("data:source", { name_scope: "/stray" }),
        output: linear("stray"),
      },
    },
  },
  "a branch's variables lie outside its scope": {
    largest: { class: "reduce", from: "data", mode: "max", axes: ["B", "T", "F"] },
    positive: { class: "compare", from: "largest", kind: "greater", value: 0 },
    output: {
      ...{ class: "cond", from: [], condition: "positive" },
      true_layer: {
        ...{ class: "subnetwork", from: "data" },
        subnetwork: { stray: linear("data", { name_scope: "/stray" }), output: linear("stray") },
      },
      false_layer: linear("data", { name_scope: "/listed" }),
    },
  },
  "a layer is built twice": {
    a: linear("data", { L2: 1, batch_norm: { masked_time: true } }),
    output: sum("a", "extra.again:a"),
  },
};

const settings = { extern_data: { data: { dim: 3 } }, behavior_version: 16 };

export const ownershipNets = {
  ...Object.fromEntries(
    Object.entries(networks).map(([name, network]) => [name, { ...settings, network }]),
  ),
  "constraints are decoupled": {
    ...settings,
    decouple_constraints: true,
    network: { output: linear("data", { L2: 1 }) },
  },
};

/** Each variable's L2 in RETURNN, and those that it does not train. */
export const expectedSettings = {
  "the owner is built after its user": { l2: { "owner/W": 1, "output/W": 2 }, frozen: ["owner/W"] },
  "layers share a name scope": { l2: { "one/W": 3, "two/W": 4 }, frozen: ["one/W"] },
  "layers are within others": {
    l2: { "block/a/W": 3, "outside/W": 0, "output/rec/a/W": 12, "output/rec/output/W": 24 },
    frozen: [],
  },
  "layers are the units of others": {
    l2: {
      ...{ "masked/W": 1, "masked_block/a/W": 4, "masked_block/output/W": 4 },
      ...{ "branch/W": 2, "branch_block/a/W": 8, "branch_block/output/W": 8 },
    },
    frozen: [],
  },
  "a masked computation is in a loop": {
    l2: { "output/rec/masked/a/W": 4, "output/rec/masked/output/W": 4 },
    frozen: [],
  },
  "a layer is built twice": {
    l2: {
      ...{ "a/W": 2, "a/batch_norm/v2_gamma": 2, "a/batch_norm/v2_beta": 2 },
      ...{ "a/batch_norm/v2_mean": 2, "a/batch_norm/v2_variance": 2 },
    },
    frozen: ["a/batch_norm/v2_mean", "a/batch_norm/v2_variance"],
  },
  "a unit's variables lie outside its scope": {
    l2: { "stray/W": 0, "output/rec/output/W": 0 },
    frozen: ["stray/W"],
  },
  "a branch's variables lie outside its scope": {
    l2: { "stray/W": 0, "listed/W": 0, "output/output/W": 0 },
    frozen: ["stray/W"],
  },
  "constraints are decoupled": { l2: { "output/W": 0 }, frozen: [] },
};

export function settingsOf(variables) {
  return {
    l2: Object.fromEntries(variables.map(([name, { l2 }]) => [name, l2])),
    frozen: variables.flatMap(([name, { trainable }]) => (trainable ? [] : name)).sort(),
  };
}
