import { describeWithCorpus, describeWithReturnn } from "./support/environment";
import { runTool } from "./support/tools";

// One of each origin, and one that is narrowed. `npm run field` takes them all.
const sample = [
  "frontend/lstm.json",
  "returnn_common/specaugment.json",
  "recipes/log-mel.json",
  "recipes/lstm-lm-2.json",
];

describeWithReturnn("with RETURNN", () =>
  describeWithCorpus("nets from the field", () => {
    test("migrate, pass the checks of tsc --init, and equal RETURNN", () => {
      const { status, output } = runTool("field", sample);
      expect([status, output]).toEqual([0, expect.stringContaining("4 of 4 pass: 1 narrowed")]);
    });
  }),
);
