import { join } from "node:path";
import { newestBehaviorVersion } from "../../src/legacy/resolve/resolver";
import { configKeys } from "../../src/read/config-keys";
import { describeWithReturnn, runInReturnn } from "../support/environment";

const python = (script, request?) => runInReturnn(join(__dirname, script), request);

const unit = {
  embed: { class: "linear", from: "prev:output", n_out: 3, activation: null },
  state: { class: "linear", from: ["embed", "base:gist", "prev:state"], n_out: 3 },
  probs: { class: "softmax", from: "state", target: "classes", loss: "ce" },
  output: { class: "choice", from: "probs", target: "classes", beam_size: 2, initial_output: 0 },
  end: { class: "compare", from: "output", value: 0 },
};
const config = {
  extern_data: { data: { dim: 3 }, classes: { dim: 4, sparse: true } },
  network: {
    mixed: { class: "self_attention", from: "data", n_out: 2, num_heads: 1, total_key_dim: 2 },
    gist: { class: "reduce", from: "mixed", mode: "mean", axis: "T" },
    output: { class: "rec", from: [], target: "classes", max_seq_len: 4, unit },
  },
};

describeWithReturnn("the table of config keys", () => {
  test("has exactly the keys and behavior versions that RETURNN's source reads", () => {
    const { keys, versions, latest } = python("scan-config-keys.py");
    const readByTheEngine = ["behavior_version", "search_output_layer"];
    expect(Object.keys(configKeys).sort()).toEqual([...keys, ...readByTheEngine].sort());
    expect(newestBehaviorVersion).toBe(latest);
    // A later version that changes a net dict's meaning needs a rule and a recording first.
    expect(Math.max(...versions)).toBe(30);
  });

  test("the keys with no effect change nothing in scoring, training or search", () => {
    const idle = Object.keys(configKeys).filter((key) => configKeys[key].effect === "none");
    const variants = [{}, Object.fromEntries(idle.map((key) => [key, true])), { inf_value: 1 }];
    const [plain, switchedOn, control] = python("run-with-settings.py", { config, variants });
    const closeToPlain = plain.map((values) => values.map((value) => expect.closeTo(value, 4)));
    expect(switchedOn).toEqual(closeToPlain);
    expect(control).not.toEqual(closeToPlain);
  });
});
