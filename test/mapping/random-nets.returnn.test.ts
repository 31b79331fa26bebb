import { describeWithReturnn } from "../support/environment";
import { runTool } from "../support/tools";
import { netFile } from "../support/verdicts";

const seedsThatShowedFaults = "938 961 1090 1170 1254 1345 1417 1480 2125".split(" ");

describeWithReturnn("random nets", () => {
  test("old graph and model equal RETURNN, or the net is refused", () => {
    const { status, output } = runTool("random", ["31-70", ...seedsThatShowedFaults]);
    expect({ status, output }).toMatchObject({ status: 0 });
    expect(Number(/(\d+) equal/.exec(output)[1])).toBeGreaterThanOrEqual(28);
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
});
