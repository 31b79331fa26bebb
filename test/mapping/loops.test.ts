import { join } from "node:path";
import { migrate, verify } from "returnn-migrate";
import { fixtures } from "../support/environment";
import { expectEqual, netFile } from "../support/verdicts";

const linear = (from, n_out, more = {}) => ({ class: "linear", from, n_out, ...more });
const loop = (unit, more = {}) => ({ output: { class: "rec", from: "data", unit, ...more } });
const end = { class: "compare", from: "output", value: 0 };
const choice = { class: "choice", from: "prob", target: "classes", beam_size: 2 };
const decoder = (layers, more = {}) => ({
  summary: { class: "reduce", from: "data", mode: "max", axis: "T" },
  ...loop(
    {
      embed: linear("prev:output", 3),
      prob: { class: "softmax", from: ["embed", "base:summary"], target: "classes", loss: "ce" },
      output: choice,
      ...layers,
    },
    { from: [], target: "classes", ...more },
  ),
});
const isPositive = {
  sum: { class: "reduce", from: "data:source", mode: "sum", axis: "F" },
  mask: { class: "compare", from: "sum", kind: "greater", value: 0 },
};
const masked = (unit) => ({ class: "masked_computation", from: "data:source", mask: "mask", unit });
const attention = {
  class: "self_attention",
  n_out: 4,
  num_heads: 1,
  total_key_dim: 4,
  attention_left_only: true,
};

test.each([
  [/its loop can never end/, loop({ output: linear("prev:output", 2) }, { from: [] })],
  [
    /"end" of its unit is float32/,
    loop({ output: linear("prev:output", 2), end: linear("output", 2) }, { from: [] }),
  ],
  [
    /same in every step/,
    loop(
      { output: linear("prev:output", 2), end: { class: "constant", value: false } },
      { from: [] },
    ),
  ],
  [/attends to earlier steps/, loop({ ...isPositive, output: masked(attention) })],
  [/its mask is float32/, loop({ mask: isPositive.sum, output: masked({ class: "copy" }) })],
  [
    /its condition is float32/,
    { output: { class: "cond", condition: "data", true_layer: "data", false_layer: "data" } },
  ],
  [
    /needs the hypotheses of a search/,
    { ...decoder({ end }), score: { class: "copy", from: "output", loss: "search_score" } },
  ],
])("a net is refused with %s", async (message, network) => {
  await expect(migrate(netFile(network))).rejects.toThrow(message);
});

test.each([
  [/can never end in a search/, {}],
  [/draws random samples/, { end, output: { ...choice, random_sample_scale: 1 } }],
  [
    /no layer class "own_lm"/,
    { end, lm: { class: "own_lm", from: "prob" }, output: { ...choice, from: "lm" } },
  ],
])("a search that cannot be had leaves a model that scores: %s", async (cause, layers) => {
  const file = netFile(decoder(layers));
  const { source, notices } = await migrate(file);
  const notice = notices.find(({ message }) => /only scores given targets/.test(message));
  expect(notice?.message).toMatch(cause);
  expect(source).not.toMatch(/SearchFunc/);
  expectEqual(await verify(file));
});

test("a decoder's embedding can share the weights of a layer outside its loop", async () => {
  const embed = linear("prev:output", 3, { reuse_params: "base:known" });
  expectEqual(
    await verify(
      netFile({ ...decoder({ end, embed }, { max_seq_len: 5 }), known: linear("data:classes", 3) }),
    ),
  );
});

test("a unit with no axis of its own takes the steps of the loop around it", async () => {
  const step = (input) => linear([input, "prev:output"], 2, { activation: "tanh" });
  const inner = { class: "rec", from: "data:source", unit: { output: step("data:source") } };
  const file = netFile(loop({ inner, output: linear("inner", 2) }));
  expect((await migrate(file)).source.match(/new nn\.Loop/g)).toHaveLength(1);
  expectEqual(await verify(file));
});

test("the gradient of a loss on a search's scores is the same on both sides", async () => {
  const verdict = await verify(join(fixtures, "layers/search/search-in-scoring.json"), {
    gradients: true,
  });
  expectEqual(verdict);
  expect(verdict.checks.filter(({ subject }) => subject === "gradient").length).toBeGreaterThan(0);
});

test("a loop with many results keeps its body at its indentation", async () => {
  const names = ["first_of_the_projections", "second_of_the_projections", "third_of_them"];
  const projections = names.map((name) => [
    name,
    linear(["output", `prev:${name}`], 2, { is_output_layer: true }),
  ]);
  const file = netFile(
    loop({ output: linear(["data:source", "prev:output"], 3), ...Object.fromEntries(projections) }),
  );
  expect((await migrate(file)).source).toMatch(/const \[stacked.*\(prev\) => \{\n/);
  expectEqual(await verify(file));
});

test.each(["tanh", "softmax"])(
  "in a loop that searches while it scores, a loss on a %s counts each hypothesis's frames",
  async (activation) => {
    // The sum of a softmax is constant, so its gradients are nothing but rounding errors.
    const unit = {
      state: linear("base:summary", 4, { activation: "tanh" }),
      embed: linear("prev:output", 3),
      aux: linear(["embed", "state"], 5, { activation, loss: "as_is" }),
      prob: { class: "softmax", from: ["embed", "state"], target: "classes" },
      output: { ...choice, search: true, initial_output: 0 },
    };
    const file = netFile({
      summary: { class: "reduce", from: "data", mode: "max", axis: "T" },
      ...loop(unit, { from: [], target: "classes", max_seq_len: 6 }),
    });
    expectEqual(await verify(file, { gradients: true }));
  },
);

test("a cycle through a part of a split stays in its loop, where back_prop stops its gradient", async () => {
  const unit = {
    both: linear(["data:source", "prev:state"], 4),
    parts: { class: "split", from: "both", size_splits: [2, 2] },
    state: linear("parts/1", 2),
    output: linear("state", 2),
  };
  expect((await migrate(netFile(loop(unit, { back_prop: false })))).source).toContain(
    "stopGradient",
  );
});
