import { describeWithReturnn } from "../support/environment";
import { runTool } from "../support/tools";

describeWithReturnn("the table of options", () => {
  test("has evidence from RETURNN for each option", () => {
    const { status, output } = runTool("options");
    expect(output.split("\n").filter((line) => /^(MISSING|FAULT)/.test(line))).toEqual([]);
    expect(output).toMatch(/^\d+ options: /m);
    expect(status).toBe(0);
  });
});
