import { describeWithReturnn } from "../support/environment";
import { runTool } from "../support/tools";

describeWithReturnn("random nets", () => {
  test("old graph and model equal RETURNN, or the net is refused", () => {
    const { status, output } = runTool("random", ["31-70"]);
    expect({ status, output }).toMatchObject({ status: 0 });
    expect(Number(/(\d+) equal/.exec(output)[1])).toBeGreaterThanOrEqual(28);
  });
});
