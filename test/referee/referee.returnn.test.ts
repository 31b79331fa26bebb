// What the referee reports, against values that can be worked out by hand.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { resolveNet } from "../../src/legacy";
import { readNet } from "../../src/read";
import { seededValues } from "../../src/verify/trials/noise";
import { readRecording } from "../../src/verify/referee/recording";
import { formatRecording, recordNet, Referee, runReturnn } from "../../src/verify/referee";
import { describeWithReturnn, returnnPython, scratchFolder } from "../support/environment";

describeWithReturnn("RETURNN as the referee", () => {
  const folder = scratchFolder();
  const externData = { data: { dim: 2 }, classes: { dim: 5, sparse: true } };
  let python;
  beforeAll(async () => (python = await Referee.start(returnnPython)));
  afterAll(() => python.close());

  function read(network, settings = {}) {
    const file = join(folder, "net.json");
    writeFileSync(file, JSON.stringify({ extern_data: externData, ...settings, network }, null, 1));
    return readNet(file);
  }

  const axes = [
    { kind: "batch", size: 2 },
    { kind: "dynamic", size: 2, lengths: [2, 1] },
  ];
  const inputs = new Map([
    [
      "data",
      {
        values: Float32Array.of(1, 2, 3, 4, 5, 6, 0, 0),
        axes: [...axes, { kind: "static", size: 2 }],
      },
    ],
    ["classes", { values: Int32Array.of(0, 0, 1, 0), axes }],
  ]);

  test("gives layers in full, losses, and gradients of the scaled sum", async () => {
    const net = resolveNet(
      await read({ output: { class: "softmax", from: "data", loss: "ce", loss_scale: 2 } }),
    );
    const weights = ({ shape }) => new Float32Array(shape.reduce((a, b) => a * b));
    const run = await runReturnn(net, [{ name: "a", inputs, weights, gradients: true }], {
      python,
    });
    const [{ layers, losses, gradients }] = run.outcomes;
    expect(run.variables).toEqual({ "output/W": { shape: [2, 5] }, "output/b": { shape: [5] } });
    expect(layers.get("output").axes).toMatchObject([...axes, { size: 5 }]);
    expect([...layers.get("output").values]).toEqual(Array(20).fill(expect.closeTo(0.2, 6)));
    expect(losses.get("output")).toEqual({
      sum: expect.closeTo(3 * Math.log(5), 5),
      normalized: expect.closeTo(Math.log(5), 5),
      scale: 2,
    });
    expect([...gradients.get("output/b")]).toEqual(
      [-2.8, -0.8, 1.2, 1.2, 1.2].map((value) => expect.closeTo(value, 5)),
    );

    const lacking = await runReturnn(
      { ...net, variables: new Map() },
      [{ name: "a", inputs, weights }],
      { python },
    );
    expect(lacking.outcomes).toEqual([]);
  });

  test("each run starts from the given statistics, which old batch norm updates", async () => {
    await python.build(
      await read({ output: { class: "batch_norm", from: "data", momentum: 0.5 } }),
      {},
      false,
    );
    const weights = () => Float32Array.of(1, 1);
    const [first, second] = [
      await python.run({ inputs, weights }),
      await python.run({ inputs, weights }),
    ];
    expect(second.layers.get("output").values).toEqual(first.layers.get("output").values);
  });

  test("a step of training gives the objective with L2, its gradients, and new statistics", async () => {
    const network = {
      norm: { class: "batch_norm", from: "data", momentum: 0.5, masked_time: true },
      output: {
        ...{ class: "softmax", from: "norm", loss: "ce", L2: 0.5, with_bias: false },
        loss_opts: { scale: 2, use_normalized_loss: true },
      },
    };
    await python.build(await read(network, { behavior_version: 21 }), {}, false);
    const weights = ({ name, shape }) =>
      new Float32Array(shape.reduce((a, b) => a * b)).fill(name === "output/W" ? 0.5 : 1);
    const step = await python.run({ inputs, weights, training: true, gradients: true });
    expect(step.objective).toBeCloseTo(2 * Math.log(5) + 0.5 * 10 * 0.25, 5);
    // The gradient of the cross entropy sums to 0 over the classes, which leaves that of L2.
    expect(step.gradients.get("output/W").reduce((a, b) => a + b)).toBeCloseTo(10 * 0.5, 5);
    const [, mean] = [...step.statistics].find(([name]) => name.endsWith("mean"));
    expect([...mean]).toEqual([2, 2.5]);
  });

  test("random draws repeat from build to build, or follow a given pattern", async () => {
    const config = await read({ output: { class: "dropout", from: "data", dropout: 0.5 } });
    const step = async (draws) => {
      await python.build(config, {}, false);
      const { layers } = await python.run({ inputs, weights: () => {}, training: true, draws });
      return [...layers.get("output").values];
    };
    expect(await step()).toEqual(await step());
    expect(await step({ uniform: [0.9, 0.1], normal: [] })).toEqual([2, 0, 6, 0, 10, 0, 0, 0]);
  });

  test("a run without targets gives what needs none", async () => {
    await python.build(
      await read({ output: { class: "softmax", from: "data", loss: "ce", bias_init: 3 } }),
      {},
      false,
    );
    expect([...(await python.initialValues()).get("output/b")]).toEqual([3, 3, 3, 3, 3]);
    const { layers, losses, objective } = await python.run({
      inputs: new Map([["data", inputs.get("data")]]),
      weights: ({ shape }) => new Float32Array(shape.reduce((a, b) => a * b)),
    });
    expect([[...layers.keys()], losses.size, objective]).toEqual([["output"], 0, undefined]);
  });

  test("runs dim tags, and the functions of a config with what they use", async () => {
    const config = await read(
      {
        twice: { class: "eval", from: "data", eval: { $python: "twice" } },
        same: { class: "eval", from: "twice", eval: { $python: "augment" } },
        output: {
          class: "reduce",
          from: "same",
          mode: "sum",
          axis: { $dim: "f" },
          out_shape: { $set: [{ $dim: "batch" }, { $dim: "t" }] },
        },
      },
      {
        behavior_version: 21,
        extern_data: { data: { dim_tags: ["batch", "t", "f"].map(($dim) => ({ $dim })) } },
        dims: { t: { kind: "spatial", size: null }, f: { kind: "feature", size: 2 } },
        python: {
          twice: {
            source: ["def twice(source, **_):", "    return tf.multiply(source(0), factor)"],
            scope: { factor: 2, tf: { $python: "tf" } },
          },
          tf: { imported_from: "tensorflow" },
        },
      },
    );
    await expect(python.build(config, {}, false)).rejects.toThrow("--bind augment=identity");
    await python.build(config, { bindings: new Map([["augment", "identity"]]) }, false);
    expect([
      ...(await python.run({ inputs, weights: () => {} })).layers.get("output").values,
    ]).toEqual([6, 14, 22, 0]);
  });

  test("a recording holds what its formulas give, with targets as long as the subsampled frames", async () => {
    const config = await read({
      half: { class: "slice", from: "data", axis: "T", slice_step: 2 },
      noise: {
        class: "eval",
        from: "data",
        eval: "source(0) + tf.random.normal([])",
        is_output_layer: true,
      },
      output: { class: "softmax", from: "half", loss: "ce" },
    });
    const [file, onNotice] = [join(folder, "net.ref.json"), jest.fn()];
    writeFileSync(file, formatRecording(await recordNet(config, { python, onNotice })));
    const { version, cases } = readRecording(file);
    const { inputs: recorded, layers, losses } = cases.padded;
    expect([version, recorded.data.lengths, recorded.classes.lengths]).toEqual([
      1,
      [11, 8],
      [6, 4],
    ]);
    expect([Object.keys(layers), Object.keys(losses)]).toEqual([["half", "output"], ["output"]]);
    expect(onNotice.mock.calls).toEqual([
      [expect.objectContaining({ message: expect.stringContaining('"noise"') })],
    ]);
    const data = seededValues(recorded.data);
    expect(layers.half.probes).toHaveLength(16);
    for (const [[b, t, f], value] of layers.half.probes)
      expect(value).toBeCloseTo(data[(b * 11 + 2 * t) * 2 + f], 6);
  });

  test("a recording has the losses inside a loop, and its search", async () => {
    const unit = {
      embed: { class: "linear", activation: null, from: "prev:output", n_out: 3 },
      prob: { class: "softmax", from: "embed", target: "classes", loss: "ce" },
      output: { class: "choice", from: "prob", target: "classes", beam_size: 3, initial_output: 0 },
      end: { class: "compare", from: "output", value: 0 },
    };
    const config = await read({
      output: { class: "rec", from: [], target: "classes", max_seq_len: 4, unit },
    });
    const { cases, search } = await recordNet(config, { python });
    expect(cases.single.losses["output/prob"].sum).toBeGreaterThan(0);
    const scores = search.beam.map(({ score }) => score);
    expect(new Set(search.beam.map(({ labels }) => labels.join())).size).toBe(3);
    expect(scores).toEqual(scores.toSorted((a, b) => b - a));
  });

  test("a net that RETURNN refuses is named by line and layer", async () => {
    const config = await read({
      odd: { class: "no_such_class", from: "data" },
      output: { class: "copy", from: "odd" },
    });
    await expect(recordNet(config, { python })).rejects.toThrow(
      /net\.json:12:\d+: layer "odd": RETURNN cannot build this net: .*no_such_class/,
    );
  });
});
