import { migrate } from "../../src";
import { classesOf, type Layers, linear, migrateAndVerify, runWith, writeNet } from "./support";

/** Blocks that training skips by chance, and that count with their chance outside it. */
function stochasticDepth(depth: number, chance: (block: number) => object): Layers {
  const net: Layers = {};
  let last = "data";
  for (let block = 0; block < depth; block++) {
    const scoped = (part: string) => ({ name_scope: `/block${block}_${part}` });
    const arm = (sum: string) => ({
      class: "subnetwork",
      from: last,
      subnetwork: {
        [`ff${block}_up`]: linear("data", 6, scoped("up")),
        [`ff${block}_down`]: linear(`ff${block}_up`, 4, scoped("down")),
        output: { class: "eval", eval: sum, from: [`ff${block}_down`, "data"] },
      },
    });
    net[`ff${block}`] = {
      class: "cond",
      from: [],
      condition: { class: "train_flag" },
      false_layer: arm("source(0) * 0.5 + source(1)"),
      true_layer: {
        class: "cond",
        from: [],
        condition: chance(block),
        true_layer: arm("source(0) + source(1)"),
        false_layer: { class: "copy", from: last },
      },
    };
    last = `ff${block}`;
  }
  return { ...net, output: { class: "softmax", from: last, loss: "ce", target: "classes" } };
}

const scalar = (code: string) => ({
  class: "eval",
  from: [],
  eval: code,
  out_type: { batch_dim_axis: null, dtype: "bool", shape: [] },
});

test("blocks under a condition fold, and their arms share one module", async () => {
  const net = stochasticDepth(3, (block) =>
    scalar(`tf.less(tf.random.uniform([]), ${0.9 - block / 4})`),
  );
  const source = await migrateAndVerify(net, {}, { gradients: true });
  expect(classesOf(source)).toEqual(["FeedForward", "ConditionalFeedForward", "Model"]);
  expect(source.match(/nn\.FeatureDim\("[\w-]+", 6\)/g)).toHaveLength(1);
  const { model } = await runWith(source, { numFfBlocks: 5 });
  expect(model.ffBlocks).toHaveLength(5);
});

test("functions with the same code are one, and others stay apart", async () => {
  const net = stochasticDepth(4, (block) => scalar(`tf.no_such_draw(${block < 3 ? 0.5 : 0.6})`));
  const { source } = await migrate(writeNet(net));
  expect(source.match(/^function /gm)).toHaveLength(2);
});
