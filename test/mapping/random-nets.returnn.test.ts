import { describeWithReturnn } from "../support/environment";
import { runTool } from "../support/tools";
import { netFile } from "../support/verdicts";

const seedsThatShowedFaults =
  "741 785 938 961 1090 1170 1254 1345 1368 1417 1480 1653 1758 1975 2125".split(" ");

describeWithReturnn("random nets", () => {
  test("old graph and model equal RETURNN, or the net is refused", () => {
    const { status, output } = runTool("random", ["31-70", ...seedsThatShowedFaults]);
    expect({ status, output }).toMatchObject({ status: 0 });
    expect(Number(/(\d+) equal/.exec(output)[1])).toBeGreaterThanOrEqual(34);
  });

  test("Gaussian label smoothing, and dropout over several heads, train as in RETURNN", () => {
    const loss_opts = { label_smoothing: 0.2, label_smoothing_gaussian: true };
    const heads = { num_heads: 2, total_key_dim: 4, n_out: 4, attention_dropout: 0.3 };
    const attention = { class: "self_attention", from: "data", ...heads };
    const output = {
      class: "softmax",
      from: "attention",
      loss: "ce",
      target: "classes",
      loss_opts,
    };
    expect(runTool("random", [netFile({ attention, output })]).output).toMatch(/ 1 equal/);
  });

  test("dropout after top_k has no feature axis to vary over", () => {
    const best = { class: "top_k", from: "data", axis: "F", k: 3 };
    const output = { class: "copy", from: "best", dropout: 0.3 };
    expect(runTool("random", [netFile({ best, output })]).output).toMatch(/ 1 equal/);
  });

  test("a feature axis that set_axes has named outlasts just the layers that RETURNN keeps it in", () => {
    const between = [
      { class: "linear", n_out: 5 },
      { class: "eval", eval: "source(0) * 2" },
      { class: "positional_encoding", n_out: 4 },
      { class: "layer_norm" },
      { class: "rec", unit: "nativelstm2", n_out: 5 },
      { class: "self_attention", num_heads: 1, total_key_dim: 4, n_out: 4 },
      { class: "softmax_over_spatial" },
      { class: "split_dims", axis: "F", dims: [2, 3] },
      { class: "split_dims", axis: "T", dims: [-1, 2] },
      { class: "transpose", perm: { T: "F", F: "T" } },
    ];
    const nets = between.map((layer) =>
      netFile({
        named: { class: "reinterpret_data", from: "data", set_axes: { F: "dim:6" } },
        between: { ...layer, from: "named" },
        expanded: { class: "expand_dims", from: "between", axis: "feature", dim: 7 },
        output: { class: "reduce", from: "expanded", axis: "F", mode: "sum" },
      }),
    );
    expect(runTool("random", [...nets, "--train-every", "0"]).output).toMatch(/ 10 equal/);
  });
});
