// The corpus's inputs that a release got wrong, all through one RETURNN process.
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { loadNet } from "../../src/commands/load-net";
import { verifyNet } from "../../src/commands/verify";
import { Referee } from "../../src/verify/referee";
import {
  corpus,
  describeWithCorpus,
  describeWithReturnn,
  returnnPython,
} from "../support/environment";
import { expectEqual } from "../support/verdicts";

const nets = `
  stale-lengths-in-loop max-pool-same-static avg-pool-same-static twin-lstm-map-with-fallback
  twin-lstm-by-map search-only-outputs loss-in-subnet-in-loop bn-on-softmax bn-on-rec
  bn-on-subnetwork inf-value conv-pad-to-power loops-not-optimised second-decoder-searched
  stub-in-cond-not-counted random-init-becomes-zero odd-lengths-pool kept-state-against-returnn
  history-axes-against-returnn faint-rounding-against-returnn window-since-label-scored
  implicit-dim-in-out-shape nan-log-of-target nan-root-of-fixed-filter nan-variance-variable
  decide-as-output one-label-per-sequence dim-used-before-bound merge-ragged-slices
`;
const training = `
  ctc-log-softmax ctc-zero-infinity decoupled-l2 dense-ce dropout-in-loop dropout-shared
  initial-scales loss-not-in-search name-scope-l2 no-back-prop only-on-eval parameter-noise
  recurrent-weight-dropout rhn-dropout tied-frozen tied-l2 train-only-scale
`;

const inputs = Object.entries({ nets, training }).flatMap(([folder, names]) =>
  names.match(/\S+/g).map((name) => [folder, name]),
);

describeWithCorpus("the corpus's faults", () => {
  describeWithReturnn("against RETURNN", () => {
    let python;
    beforeAll(async () => void (python = await Referee.start(returnnPython)));
    afterAll(() => python?.close());

    test.each(inputs)("%s/%s is equal", async (folder, name) => {
      const files = readdirSync(join(corpus, "faults", folder));
      const find = (...endings) => {
        const file = files.find((one) => endings.some((ending) => one === name + ending));
        return file && join(corpus, "faults", folder, file);
      };
      const verdict = await verifyNet(await loadNet(find(".json", ".config"), {}), {
        against: "returnn",
        python,
        input: find(".npz"),
        gradients: folder === "training",
      });
      expectEqual(verdict);
    });
  });
});
