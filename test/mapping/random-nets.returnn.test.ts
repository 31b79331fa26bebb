import { describeWithReturnn } from "../support/environment";
import { runTool } from "../support/tools";
import { netFile } from "../support/verdicts";

describeWithReturnn("random nets", () => {
  test("old graph and model equal RETURNN, or the net is refused", () => {
    const { status, output } = runTool("random", ["31-70"]);
    expect({ status, output }).toMatchObject({ status: 0 });
    expect(Number(/(\d+) equal/.exec(output)[1])).toBeGreaterThanOrEqual(28);
  });

  test("Gaussian label smoothing has the gradient of TensorFlow's fused loss", () => {
    const loss_opts = { label_smoothing: 0.2, label_smoothing_gaussian: true };
    const output = { class: "softmax", from: "data", loss: "ce", target: "classes", loss_opts };
    expect(runTool("random", [netFile({ output })]).output).toMatch(/ 1 equal/);
  });
});
