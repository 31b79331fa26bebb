import { migrate } from "../../src";
import { apply, attention, causal, combine, config, copy, dim, dot, formula } from "./spelled-out";
import { matrix, normalization, projection, relative, subnetwork, variable } from "./spelled-out";
import { classesOf, type Layers, migrateAndVerify, runWith, writeNet } from "./support";

const migrated = (network: Layers) => migrateAndVerify(network, config, { gradients: true });
const sourceOf = async (network: Layers) => (await migrate(writeNet(network, config))).source;
const modulesOf = (source: string) =>
  [...source.matchAll(/readonly (\w+): nn\.(\w+)[;<]/g)].map(
    ([, name, type]) => `${name}: ${type}`,
  );

test("a generated encoder becomes nn's modules, under its subnetworks' names", async () => {
  const layer = (from: string) =>
    subnetwork({
      norm: normalization(`base:${from}`),
      up: projection("norm", ["model", "hidden"], { L2: 0.01 }),
      relu: apply("relu", "up"),
      down: projection("relu", ["hidden", "model"], { trainable: false }),
      output: combine("add", "down", `base:${from}`),
    });
  const layers = subnetwork({ 0: layer("base:base:data:data"), 1: layer("0"), output: copy("1") });
  const source = await migrated({
    encoder: subnetwork({ layers, output: copy("layers") }),
    self_att: attention("encoder"),
    output: copy("self_att"),
  });
  expect(classesOf(source)).toEqual(["EncoderLayer", "Encoder", "Model"]);
  expect(modulesOf(source)).toEqual([
    ...["norm: LayerNorm", "up: Linear", "down: Linear"],
    ...["layers: ModuleList", "selfAtt: SelfAttention"],
  ]);
  expect(source).not.toContain("init.");
  const { model } = await runWith(source, { numLayers: 3 });
  expect(model.encoder.layers).toHaveLength(3);
});

test("a tied embedding stays one parameter, and other initialisers stay", async () => {
  const source = await migrated({
    embed_table: variable(["vocab", "model"], { init: "random_uniform_initializer(-0.1, 0.1)" }),
    embed: { class: "gather", from: "embed_table", position: "data:classes", axis: dim("vocab") },
    output: dot("model", "embed", "embed_table"),
  });
  expect(modulesOf(source)).toEqual(["embed: Embedding"]);
  expect(source).toContain("this.embed.weight");
  expect(source).toContain("nn.init.uniform({ min: -0.1, max: 0.1 })");
});

test("code that only looks like a module stays spelled out", async () => {
  const source = await sourceOf({
    // The input has the matrix's second dim too, so this is one product for each head.
    heads: {
      class: "split_dims",
      from: "data",
      axis: dim("model"),
      dims: [dim("heads"), dim("head")],
    },
    w: matrix(["head", "heads"]),
    paired: { ...dot("head", "heads", "w"), is_output_layer: true },
    uncentered: normalization("data:data", { unit: combine("mul", "base:data:data", "factor") }),
    output: attention("uncentered", { energy: formula("source(0) * 0.3", "raw") }),
  });
  expect(source).not.toMatch(/nn\.(LayerNorm|SelfAttention)/);
  expect(source.match(/new nn\.Linear/g)).toHaveLength(2);
});

test("attention whose weights are read is not hidden in a module", async () => {
  const source = await sourceOf({
    att: attention("data:data"),
    weights: { ...copy("att/weights"), is_output_layer: true },
    output: copy("att"),
  });
  expect(source).not.toContain("nn.SelfAttention");
});

test.each([
  // Within a cycle RETURNN draws the weights' mask in each step, which the module has no option for.
  ["step by step", combine("add", "data:source", "prev:output"), { dropped: copy("weights") }],
  ["for all steps at once", copy("data:source"), {}],
])("causal attention keeps one state, %s", async (_, x, changes) => {
  const unit = {
    x,
    att: attention("x", { ...causal, ...changes }),
    // The history reaches the size of this mask too, and must not take it.
    dropped: { class: "dropout", from: "att", dropout: 0.1, dropout_axis: dim("model") },
    output: { ...copy("dropped"), out_shape: { $set: [dim("batch"), dim("model")] } },
  };
  const source = await migrated({
    output: { class: "rec", from: "data", axis: dim("time"), unit },
  });
  expect(modulesOf(source)).toEqual(["att: CausalSelfAttention"]);
  expect(source.match(/new nn\.LayerState/g)).toHaveLength(1);
});

test.each([
  [0, true],
  [1, false],
])("relative attention with distances off by %i", async (shift, isRaised) => {
  const att = attention("data:data", relative("data:data", shift));
  const source = await (isRaised ? migrated : sourceOf)({ att, output: copy("att") });
  expect(source.includes("nn.RelPosSelfAttention")).toBe(isRaised);
});
