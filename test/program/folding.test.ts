import fc from "fast-check";
import { migrate } from "../../src";
import * as nn from "../../src/nn";
import { typeErrors } from "../../tools/type-check";
import { add, classesOf, feedForward, type Layers, linear, lineCount, runWith } from "./support";
import { migrateAndVerify, selfAttention, transformer, transformerDecoder } from "./support";
import { writeNet, writtenModels } from "./support";

const sourceOf = async (net: Layers) => (await migrate(writeNet(net))).source;
const softmax = (from: string | string[]) => ({ class: "softmax", from, target: "classes" });

describe("equal blocks", () => {
  test.each([transformer, transformerDecoder])("do not lengthen the code of %p", async (make) => {
    const few = await migrateAndVerify(make(3));
    expect(lineCount(await sourceOf(make(40)))).toBe(lineCount(few));
  });

  test("are found whatever the layers are called, and in whatever order they stand", async () => {
    const scrambled = (name: string) =>
      [...name]
        .reduce((hash, c) => (hash * 131 + c.charCodeAt(0)) % 1e9, 7)
        .toString(26)
        .replace(/\d/g, (d) => "qrstuvwxyz"[+d]);
    const layers = Object.entries(transformer(6, scrambled)).sort(([a], [b]) => (a < b ? -1 : 1));
    const source = await migrateAndVerify(Object.fromEntries(layers));
    expect(classesOf(source).sort()).toEqual([
      "FeedForward",
      "Model",
      "SelfAttention",
      "TransformerBlock",
    ]);
    expect(source).toContain("numBlocks: 6");
  });

  test("in a decoder have one depth, for their states and their keys too", async () => {
    const source = await sourceOf(transformerDecoder(3));
    expect(source.match(/^ {2}num\w+Blocks: \d/gm)).toEqual(["  numDecBlocks: 3"]);
    expect(source).toContain("nn.dotAttention(");
    const { outputs } = await runWith(source, { numDecBlocks: 5 });
    expect(outputs.output).toBeInstanceOf(nn.Tensor);
  });

  test("may be tapped, and still made fewer", async () => {
    const net = { ...transformer(4), aux: { ...softmax("enc2_ff_sum"), loss: "ce" } };
    const source = await migrateAndVerify(net);
    expect(source).toContain("numEncBlocks: 4");
    const { outputs } = await runWith(source, { numEncBlocks: 2 });
    expect(outputs.aux).toBeInstanceOf(nn.Tensor);
  });

  test("get what they differ in as constructor arguments", async () => {
    const net: Layers = {};
    let last = "data";
    for (const [at, size] of [6, 9, 7].entries()) {
      last = feedForward(net, (part) => `ff${at}_${part}`, last, size);
    }
    const source = await migrateAndVerify({ ...net, output: softmax(last) });
    expect(classesOf(source)).toEqual(["FeedForward", "Model"]);
    expect(source.match(/new FeedForward\(options, \w+Dim\)/g)).toHaveLength(3);
  });

  test("may share their parameters", async () => {
    const net: Layers = { step0: linear("data", 4) };
    for (let at = 1; at < 6; at++)
      net[`step${at}`] = linear(`step${at - 1}`, 4, { reuse_params: "step0" });
    const { model } = await runWith(
      await migrateAndVerify({ ...net, output: softmax("step5") }),
      {},
    );
    expect(model.parameters()).toHaveLength(4);
  });
});

test("blocks that pad and crop an axis back to its size form one stack", async () => {
  const conv = {
    class: "conv",
    filter_size: [1, 3],
    padding: "valid",
    n_out: 2,
    activation: "tanh",
  };
  const net: Layers = { image: { class: "split_dims", from: "data", axis: "F", dims: [-1, 1] } };
  net.stem = { ...conv, from: "image", padding: "same" };
  let last = "stem";
  for (let block = 0; block < 4; block++) {
    const [pad, filtered, sum] = ["pad", "conv", "sum"].map((part) => `res${block}_${part}`);
    net[pad] = { class: "pad", from: last, axes: ["s:1"], padding: [[1, 1]] };
    net[filtered] = { ...conv, from: pad };
    net[sum] = add(last, filtered);
    last = sum;
  }
  net.flat = { class: "merge_dims", from: last, axes: "static" };
  const source = await migrateAndVerify({ ...net, output: softmax("flat") });
  expect(source.match(/new nn\.Conv/g)).toHaveLength(2);
  expect(source).not.toContain("replaceDim");
});

test("a subnetwork in a loop keeps its stack of cells to itself", async () => {
  const subnetwork: Layers = { cell0: linear("data", 3) };
  for (let at = 1; at <= 3; at++) {
    subnetwork[`cell${at}`] = {
      class: "rnn_cell",
      unit: "LSTMBlock",
      from: `cell${at - 1}`,
      n_out: 3,
    };
  }
  subnetwork.output = linear("cell3", 4);
  const unit = {
    history: { class: "subnetwork", from: "prev:output", subnetwork },
    output: linear(["history", "data:source"], 4),
  };
  const source = await migrateAndVerify({ output: { class: "rec", from: "data", unit } });
  expect(source).toMatch(/class History [^}]*nn\.ModuleList<nn\.LSTM>;/);
});

test("equal subnetworks share a class", async () => {
  const subnetwork = { hidden: linear("data", 6), output: linear("hidden", 3) };
  const tower = { class: "subnetwork", from: "data", subnetwork };
  const net = {
    left_tower: tower,
    right_tower: tower,
    output: softmax(["left_tower", "right_tower"]),
  };
  expect(classesOf(await migrateAndVerify(net))).toEqual(["Tower", "Model"]);
});

test("a subnetwork may get its own results back from outside", async () => {
  const subnetwork = { early: linear("data", 6), output: linear(["early", "base:between"], 3) };
  const source = await migrateAndVerify({
    sub: { class: "subnetwork", from: "data", subnetwork },
    between: linear("sub/early", 2),
    output: softmax("sub"),
  });
  expect(source.match(/new nn\.Linear/g)).toHaveLength(4);
});

test("an option changes a size everywhere", async () => {
  const source = await sourceOf(transformer(3));
  const { model } = await runWith(source, { ffDim: nn.FeatureDim("ff", 11) });
  const sizes = model.parameters().flatMap((parameter) => parameter.shape);
  expect(sizes.filter((size) => size === 11)).toHaveLength(9);
  expect(sizes).not.toContain(6);
});

test("any layer name gives a valid identifier of its own, and stays text", async () => {
  const names = ["class", "2nd-layer", "constructor", "forward", "parameters", "nn", "a_b", "aB"];
  names.push(
    "größe",
    "層",
    "*\\ x @ts-ignore",
    "a\nb",
    "a\u2028b",
    "__proto__",
    "options",
    "x",
    "${`",
    "i",
  );
  const layers = names.map((name, at) => [
    name,
    linear(names[at - 1] ?? "data", 2 + (at % 3), {
      activation: ["tanh", "relu", "sigmoid", null, "elu", "softplus", "abs"][(at * at) % 7],
      is_output_layer: true,
    }),
  ]);
  const source = await migrateAndVerify(Object.fromEntries([...layers, ["output", softmax("i")]]));
  expect(Object.keys((await runWith(source, {})).outputs).sort()).toEqual(
    [...names, "output"].sort(),
  );

  const subnetwork = { hidden: linear("data", 6), output: linear("hidden", 3) };
  const name = "\nthrow 1; 2 *";
  const outer = {
    class: "subnetwork",
    from: "data",
    subnetwork: { output: { class: "subnetwork", from: "data", subnetwork } },
  };
  expect(await migrateAndVerify({ [name]: outer, output: softmax(name) })).not.toMatch(/^throw/m);
});

describe("folding changes no result", () => {
  const step = fc.constantFrom(
    "ff",
    "att",
    "linear",
    "blstm",
    "skip",
    "sub",
    "pool",
    "long",
    "two back",
  );
  const stage = fc.record({
    steps: fc.array(step, { minLength: 1, maxLength: 3 }),
    sizes: fc.array(fc.constantFrom(4, 4, 6), { minLength: 2, maxLength: 4 }),
    tap: fc.option(fc.nat(3)),
  });

  function build(stages): Layers {
    const net: Layers = { start: linear("data", 4) };
    const made = ["start"];
    stages.forEach(({ steps, sizes, tap }, stage) =>
      sizes.forEach((size, block) => {
        steps.forEach((step, place) => {
          const name = (part: string) => `s${stage}_b${block}_p${place}_${part}`;
          const [from, out] = [made.at(-1), name("sum")];
          const lstm = {
            class: "rec",
            unit: "nativelstm2",
            from,
            n_out: 2,
            dropout: block ? 0.1 : 0,
          };
          if (step === "ff") feedForward(net, name, from, size);
          if (step === "att") selfAttention(net, name, from);
          if (step === "linear") net[out] = linear(from, 4, { L2: size / 100 });
          if (step === "skip") net[out] = { class: "eval", from, eval: `source(0) * ${size / 8}` };
          if (step === "long") net[out] = add(from, "start");
          if (step === "two back") net[out] = add(from, made.at(-3) ?? "start");
          if (step === "pool") net[out] = { class: "pool", from, mode: "max", pool_size: [1] };
          if (step === "sub") {
            const subnetwork = { a: linear("data", size), output: linear(["a", "base:start"], 4) };
            net[out] = { class: "subnetwork", from, subnetwork };
          }
          if (step === "blstm") {
            Object.assign(net, { [name("fw")]: lstm, [name("bw")]: { ...lstm, direction: -1 } });
            net[out] = { class: "copy", from: [name("fw"), name("bw")] };
          }
          made.push(out);
        });
        if (block === tap) net[`tap${stage}`] = { ...softmax(made.at(-1)), loss: "ce" };
      }),
    );
    return { ...net, output: softmax(made.at(-1)) };
  }

  test("in random stacks of blocks", async () => {
    const stages = fc.array(stage, { minLength: 1, maxLength: 3 });
    await fc.assert(
      fc.asyncProperty(stages, async (drawn) => void (await migrateAndVerify(build(drawn)))),
      { seed: 6, numRuns: Number(process.env.MIGRATE_RUNS ?? 12), endOnFailure: true },
    );
  });
});

test("all the models above pass the strict type check", () => {
  expect(writtenModels.length).toBeGreaterThan(0);
  expect([...typeErrors(writtenModels)]).toEqual([]);
});
