import { describeWithCorpus, describeWithReturnn } from "../support/environment";
import { runTool } from "../support/tools";

// `npm run sweep -- --target python` takes the whole corpus.
const sample = [
  "pitfalls/",
  "2016-ctc-paper/switchboard-extended2020/dropout01.l2_1e_2.5l.n500.max_seqs100",
  "2022-swb-conformer-hybrid-sat/table_3/concat.json",
];

describeWithReturnn("in Python", () =>
  describeWithCorpus("nets of the corpus pass ruff and match their recordings", () => {
    test("the pitfalls, and two published nets at full size", () => {
      const { status, output } = runTool("sweep", ["--target", "python", ...sample]);
      expect([status, output.match(/^\w+: ([1-9]\d*) of \1 recorded/gm)]).toEqual([
        0,
        [expect.any(String), expect.any(String)],
      ]);
    });
  }),
);
