// Nets that keep state from batch to batch.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { scratchFolder } from "../support/environment";

const keep = "keep_over_epoch";
const cell = (unit, from, initial_state: unknown = keep) => ({
  class: "rec",
  unit,
  from,
  n_out: 4,
  initial_state,
});
const attention = (from, more = {}) => ({
  ...{ class: "self_attention", from, n_out: 4, num_heads: 2, total_key_dim: 4 },
  ...{ attention_left_only: true, initial_state: keep, ...more },
});
const block = (from) => ({
  class: "subnetwork",
  from,
  subnetwork: {
    cell: cell("gru", "data"),
    output: { class: "linear", from: "cell", n_out: 4, activation: "tanh" },
  },
});

export const carriedNets = {
  cells: {
    native: cell("nativelstm2", "data", `${keep}_no_init`),
    partly: cell("standardlstm", "native", { c: keep, h: "var" }),
    backward: { ...cell("gru", "partly"), direction: -1 },
    output: { class: "softmax", from: "backward", loss: "ce" },
  },
  attention: {
    all: attention("data", { initial_state: `${keep}_no_init` }),
    output: attention("all", { restrict_state_to_last_seq: true }),
  },
  "a stack of blocks": {
    block_0: block("data"),
    block_1: block("block_0"),
    block_2: block("block_1"),
    block_3: block("block_2"),
    output: { class: "copy", from: "block_3" },
  },
  "a cell on the targets, and an output named state": {
    output: cell("standardlstm", "data"),
    embed: { class: "linear", from: "data:classes", n_out: 4, activation: null },
    state: { ...cell("gru", "embed"), is_output_layer: true },
  },
};

export function carriedNet(name: string): string {
  const file = join(scratchFolder(), "net.json");
  const extern_data = {
    data: { dim: 4 },
    classes: { dim: 3, sparse: true, available_for_inference: false },
  };
  writeFileSync(file, JSON.stringify({ extern_data, network: carriedNets[name] }));
  return file;
}
