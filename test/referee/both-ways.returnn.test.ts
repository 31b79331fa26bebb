// What the referee calls a difference between RETURNN's net and this tool's reading, and what not.
import { readFileSync, writeFileSync } from "node:fs";
import { migrate } from "returnn-migrate";
import { loadNet } from "../../src/commands/load-net";
import { verifyNet } from "../../src/commands/verify";
import { readNet } from "../../src/read";
import { formatRecording, recordNet, Referee } from "../../src/verify/referee";
import { describeWithReturnn, returnnPython } from "../support/environment";
import { expectEqual, netFile } from "../support/verdicts";

const dim = ($dim) => ({ $dim });
const tagged = {
  dims: {
    t: { kind: "spatial", size: null },
    f: { kind: "feature", size: 3 },
    other: { kind: "spatial", size: null },
  },
  extern_data: { data: { dim_tags: ["batch", "t", "f"].map(dim) } },
};

describeWithReturnn("the referee", () => {
  let python;
  beforeAll(async () => void (python = await Referee.start(returnnPython)));
  afterAll(() => python?.close());

  const against = (net, options = {}) => verifyNet(net, { against: "returnn", python, ...options });
  async function recorded(file, net = file, change = (recording) => recording) {
    const reference = file.replace(/json$/, "ref.json");
    writeFileSync(reference, formatRecording(await recordNet(await readNet(file), { python })));
    writeFileSync(reference, JSON.stringify(change(JSON.parse(readFileSync(reference, "utf8")))));
    return verifyNet(net, { reference });
  }
  const failures = ({ checks }) =>
    checks.filter(({ passed }) => !passed).map((c) => `${c.subject} ${c.name}: ${c.message}`);

  test("sets aside RETURNN's soft alignment of long and loud inputs, and says so", async () => {
    const verdict = await against(
      netFile({
        frames: { class: "resize", from: "data", axis: "T", factor: 3 },
        scores: { class: "linear", from: "frames", n_out: 6, activation: "log_softmax" },
        output: {
          class: "fast_bw",
          from: "scores",
          align_target: "ctc",
          align_target_key: "classes",
        },
      }),
    );
    expectEqual(verdict);
    const messages = verdict.warnings.map(({ message }) => message);
    expect(messages).toContainEqual(expect.stringMatching(/"long".*"output".*inexact/));
    const held = verdict.checks.filter((check) => check.expected === "RETURNN");
    expect(held).toContainEqual(expect.objectContaining({ trial: "padded", name: "output" }));
    expect(held).toContainEqual(expect.objectContaining({ trial: "long", name: "scores" }));
  });

  describe("finds a wrong reading", () => {
    const plain = {
      hidden: { class: "linear", from: "data", n_out: 3, activation: "tanh" },
      output: { class: "softmax", from: "hidden", target: "classes", loss: "ce" },
    };
    const netWith = (hidden) => netFile({ ...plain, hidden: { ...plain.hidden, ...hidden } });
    /** RETURNN gets one net, and the old graph and the model come from another. */
    const misread = async (given, read) => ({
      ...(await loadNet(netWith(read), {})),
      config: await readNet(netWith(given)),
    });
    const extraLoss = { loss: "as_is", loss_scale: 0 };

    test.each([
      [{ is_output_layer: true }, {}, /^output hidden: .*, the old graph does not/],
      [extraLoss, { is_output_layer: true }, /^loss hidden: .*, the old graph does not/],
      [{ is_output_layer: true }, extraLoss, /^loss hidden: the old graph has it/],
      [{ L2: 1e-7 }, {}, /constraints: L2 and the like: \w+ [\d.e-]+, old graph 0$/],
      [
        { loss: "as_is" },
        { loss: "as_is", loss_opts: { use_normalized_loss: true } },
        /^objective total: value/,
      ],
      [{ trainable: false }, {}, /^setting hidden\/W: trainable: \w+ false, old graph true/],
      [{}, { trainable: false }, /^setting hidden\/W: trainable: \w+ true, old graph false/],
    ])("of %j as %j, live and in a recording", async (given, read, failure) => {
      const net = await misread(given, read);
      for (const verdict of [await against(net), await recorded(netWith(given), net)]) {
        expect(verdict.status).toBe("different");
        expect(failures(verdict)).toContainEqual(expect.stringMatching(failure));
      }
    });

    test.each([
      [{ dropout: 0.3 }, {}, /^loss output/],
      [{ dropout: 0.3 }, { dropout: 0.4 }, /^gradient hidden\/W/],
      [{ batch_norm: { momentum: 0.2 } }, { batch_norm: { momentum: 0.3 } }, /^statistic .*mean/],
      [{ param_variational_noise: 0.1 }, {}, /^objective training/],
    ])("of %j as %j in training", async (given, read, failure) => {
      const verdict = await against(await misread(given, read), { gradients: true });
      expect(failures(verdict)).toContainEqual(expect.stringMatching(failure));
      expectEqual(await against(netWith(given), { gradients: true }));
    });

    test("with an output that RETURNN never builds", async () => {
      const spare = { class: "copy", from: "hidden", is_output_layer: true };
      const read = await loadNet(netFile({ ...plain, spare }), {});
      const verdict = await against({ ...read, config: await readNet(netFile(plain)) });
      expect(failures(verdict)).toEqual(["output spare: the old graph has it, RETURNN does not"]);
    });
  });

  const loop = (unit) => ({ output: { class: "rec", from: "data", unit } });
  const auto = { var1: "auto", var2: "auto" };
  const sound = {
    "an initialiser": {
      start: { class: "constant", value: 0.5, shape: [dim("f")] },
      gain: { class: "variable", shape: [dim("f")], init_by_layer: "start" },
      output: { class: "combine", kind: "mul", from: ["data", "gain"] },
    },
    "state that is kept over the epoch": {
      output: {
        class: "rec",
        unit: "gru",
        from: "data",
        n_out: 2,
        initial_state: "keep_over_epoch",
      },
    },
    "a history that is moved out of its loop": loop({
      frame: { class: "activation", from: "data:source", activation: "sigmoid" },
      sofar: { class: "cum_concat", from: "frame", out_spatial_dim: dim("other") },
      score: { class: "dot", from: ["sofar", "frame"], reduce: dim("f"), ...auto },
      share: { class: "softmax_over_spatial", from: "score", axis: dim("other") },
      output: { class: "dot", from: ["share", "score"], reduce: dim("other"), ...auto },
    }),
    "a slice whose size goes by step": loop({
      width: { class: "eval", from: ":i", eval: "source(0) % 2 + 1" },
      ahead: { class: "slice_nd", from: "base:data", start: ":i", size: "width" },
      output: { class: "reduce", from: "ahead", mode: "sum", axis: "stag:sliced-time:ahead" },
    }),
    "ragged slices that are merged with their features": {
      at: { class: "range_in_axis", from: "data", axis: "T" },
      tail: { class: "slice_nd", from: "data", start: "at", size: null },
      joined: { class: "merge_dims", from: "tail", axes: ["dyn:-1", "F"], keep_order: true },
      output: { class: "reduce", from: "joined", mode: "max", axis: "dyn:-1" },
    },
    "an out_shape without its implicit dims": {
      output: { class: "range_in_axis", from: "data", axis: "T", out_shape: { $set: [dim("t")] } },
    },
  };

  test.each(Object.keys(sound))("sees no difference in %s", async (name) => {
    const file = netFile(sound[name], tagged);
    expectEqual(await against(file));
    expectEqual(await recorded(file));
  });

  const attention = {
    class: "self_attention",
    n_out: 6,
    total_key_dim: 4,
    num_heads: 2,
    attention_dropout: 0.3,
  };
  test.each([
    ["over a sequence", { output: { ...attention, from: "data" } }],
    [
      "step by step",
      loop({
        mixed: {
          class: "linear",
          from: ["data:source", "prev:output"],
          n_out: 4,
          activation: "tanh",
        },
        output: { ...attention, from: "mixed", attention_left_only: true },
      }),
    ],
  ])("gives attention weights the same mask in training, %s", async (_, network) => {
    expectEqual(await against(netFile(network), { gradients: true }));
  });

  test("takes a decision for the result of a search", async () => {
    const unit = {
      label: { class: "linear", activation: null, from: "prev:output", n_out: 3 },
      embed: { class: "linear", activation: "tanh", from: ["label", "base:gist"], n_out: 3 },
      prob: { class: "softmax", from: "embed", target: "classes", loss: "ce" },
      output: { class: "choice", from: "prob", target: "classes", beam_size: 2, initial_output: 0 },
      end: { class: "compare", from: "output", value: 0 },
    };
    const file = netFile({
      gist: { class: "reduce", from: "data", mode: "mean", axis: "T" },
      beam: { class: "rec", from: [], target: "classes", max_seq_len: 4, unit },
      output: { class: "decide", from: "beam" },
    });
    for (const verdict of [await against(file), await recorded(file)]) {
      expectEqual(verdict);
      expect(verdict.checks).toContainEqual(
        expect.objectContaining({ subject: "search", expected: expect.stringMatching(/^re/i) }),
      );
    }
  });

  test.each([
    ["tf.random.normal([]) + tf.math.lgamma(tf.exp(source(0)))", /own result is random/],
    ["tf.sqrt(-tf.exp(source(0)))", /RETURNN gives NaN/],
  ])("gives no verdict where RETURNN cannot judge %s", async (code, cause) => {
    const model = netFile({}).replace(/json$/, "ts");
    await migrate(netFile({ output: { class: "copy", from: "data" } }), { output: model });
    const file = netFile({ output: { class: "eval", from: "data", eval: code } });
    const { status, warnings } = await against(file, { model });
    expect(status).toBe("unverified");
    expect(warnings.map(({ message }) => message)).toContainEqual(expect.stringMatching(cause));
  });

  test("compares a layer whose lengths go by step", async () => {
    const network = sound["a slice whose size goes by step"];
    const { unit } = network.output;
    const shifted = loop({ ...unit, width: { ...unit.width, eval: "2 - source(0) % 2" } });
    const read = await loadNet(netFile(shifted, tagged), {});
    const verdict = await against({ ...read, config: await readNet(netFile(network, tagged)) });
    expect(failures(verdict)).toContainEqual(expect.stringMatching(/^layer output\/ahead: at /));
  });

  test("sets aside an inner layer that holds only rounding errors, and says so", async () => {
    const verdict = await against(
      netFile({
        wide: { class: "linear", from: "data", n_out: 30, activation: "tanh" },
        raised: { class: "eval", from: "wide", eval: "tf.exp(source(0))" },
        residue: {
          class: "eval",
          from: ["raised", "wide"],
          eval: "tf.math.log(source(0)) - source(1)",
        },
        output: { class: "combine", kind: "add", from: ["wide", "residue"] },
      }),
    );
    expectEqual(verdict);
    expect(verdict.warnings).toContainEqual({
      message: expect.stringMatching(/inner layers "residue" were set aside/),
    });
  });
});
