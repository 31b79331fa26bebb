// Nets that RETURNN can judge only in part, or only when it is run in another way.
import { readFileSync, writeFileSync } from "node:fs";
import { migrate } from "returnn-migrate";
import { verifyNet } from "../../src/commands/verify";
import { readNet } from "../../src/read";
import { recordNet, Referee } from "../../src/verify/referee";
import { describeWithReturnn, returnnPython } from "../support/environment";
import { expectEqual, netFile } from "../support/verdicts";

describeWithReturnn("the referee, at RETURNN's limits", () => {
  let python;
  beforeAll(async () => void (python = await Referee.start(returnnPython)));
  afterAll(() => python?.close());

  const against = (net, options = {}) => verifyNet(net, { against: "returnn", python, ...options });
  const warningsOf = ({ warnings }) => warnings.map(({ message }) => message).join("\n");

  test("compares the outputs of a net whose loss RETURNN cannot build, and says so", async () => {
    const net = netFile({
      hidden: { class: "linear", from: "data", n_out: 4, activation: "tanh" },
      output: {
        class: "linear",
        from: "hidden",
        activation: "log_softmax",
        use_transposed_weights: true,
        target: "classes",
        loss: "sampling_loss",
        loss_opts: { use_full_softmax: true },
      },
    });
    const verdict = await against(net);
    expectEqual(verdict);
    expect(warningsOf(verdict)).toMatch(/no loss was compared with RETURNN.*NotImplementedError/);
    expect((await against(net, { gradients: true })).status).toBe("unverified");
    await expect(recordNet(await readNet(net), { python })).rejects.toThrow(/net's losses/);
  });

  test("runs an embedding that lacks the blank as a GPU would, and says so", async () => {
    const verdict = await against(
      netFile({
        output: {
          class: "rec",
          from: "data:classes",
          optimize_move_layers_out: false,
          unit: {
            mask: { class: "compare", from: "data:source", kind: "not_equal", value: 4 },
            labels: { class: "reinterpret_data", from: "data:source", set_sparse_dim: 4 },
            embedded: {
              class: "masked_computation",
              mask: "mask",
              from: "labels",
              unit: { class: "linear", from: "data", n_out: 3 },
            },
            output: { class: "unmask", from: "embedded", mask: "mask" },
          },
        },
      }),
    );
    expectEqual(verdict);
    expect(warningsOf(verdict)).toMatch(/index out of range \(indices.* as on a GPU/);
  });

  test("gives all three sides the same noise outside training", async () => {
    const net = netFile({
      gain: { class: "eval", from: "data", eval: "source(0) * tf.random.uniform((1,), 0.5, 2.5)" },
      output: { class: "linear", from: "gain", n_out: 4, dropout: 0.4, dropout_on_forward: true },
    });
    const model = net.replace(/json$/, "ts");
    await migrate(net, { output: model });
    expectEqual(await against(net, { model }));
    writeFileSync(model, readFileSync(model, "utf8").replace("2.5", "2.6"));
    expect((await against(net, { model })).status).toBe("different");
  });

  test("gives the inputs of a bare net dict one time axis where the net joins them", async () => {
    const network = {
      embedded: { class: "linear", from: "data:alignment", n_out: 3 },
      output: { class: "softmax", from: ["data", "embedded"], target: "alignment", loss: "ce" },
    };
    const verdict = await against(
      netFile(network, { extern_data: undefined, behavior_version: 0 }),
    );
    expectEqual(verdict);
    expect(warningsOf(verdict)).not.toMatch(/referee/);
  });

  test("sets aside an inner layer that holds only the last bits of a saturated one", async () => {
    const verdict = await against(
      netFile({
        gate: { class: "eval", from: "data", eval: "1 / (1 + tf.exp(-14 - source(0)))" },
        same: { class: "eval", from: "data", eval: "tf.sigmoid(14 + source(0))" },
        rest: { class: "eval", from: ["gate", "same"], eval: "(source(0) - source(1)) * 1e5" },
        output: { class: "eval", from: ["data", "rest"], eval: "source(0) + 1e-5 * source(1)" },
      }),
    );
    expectEqual(verdict);
    expect(warningsOf(verdict)).toMatch(/inner layers "rest" were set aside/);
  });

  test("counts no L2 for a layer that only the search needs", async () => {
    const scores = (more) => ({ class: "softmax", from: "embedded", n_out: 5, L2: 0.1, ...more });
    const unit = {
      embedded: { class: "linear", from: "prev:output", n_out: 3 },
      trained: scores({ loss: "ce", target: "classes" }),
      fused: scores(),
      both: { class: "combine", kind: "mul", from: ["trained", "fused"] },
      output: { class: "choice", from: "both", target: "classes", beam_size: 2, initial_output: 0 },
      end: { class: "compare", from: "output", value: 0 },
    };
    const output = { class: "rec", from: [], target: "classes", max_seq_len: 4, unit };
    expectEqual(await against(netFile({ output }), { gradients: true }));
  });
});
