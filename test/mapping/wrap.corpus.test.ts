import { describeWithCorpus } from "../support/environment";
import { runTool } from "../support/tools";

describeWithCorpus("partial migration of the pitfalls", () => {
  test("wrapping any one layer, or all, still matches the recording", () => {
    const { status, output } = runTool("wrap-sweep");
    expect([status, output]).toEqual([0, expect.stringMatching(/^(\d{3}) of \1 wrappings pass$/m)]);
  }, 600_000);
});
