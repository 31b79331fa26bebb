import { writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { verify } from "returnn-migrate";
import * as nn from "returnn-migrate/nn";
import { scratchFolder } from "../support/environment";
import { expectEqual } from "../support/verdicts";

const [axis, stateAxis, targetAxis] = ["frames", "states", "targets"].map((name) =>
  nn.SpatialDim(name),
);
const classes = nn.FeatureDim("classes", 3);
const blank = 2;
const score = (frame: number, state: number, label: number) =>
  Math.sin(frame * 7.3 + state * 3.1 + label * 1.7) - 1.5;

/** The probability of each alignment, found by walking all of them. */
function paths(topology, frames: number, labels: number[], frame = 0, state = 0): number[] {
  if (frame === frames) return state === labels.length ? [1] : [];
  const moves = [[blank, 1, 0]];
  if (state < labels.length) moves.push([labels[state], topology === "rnnt" ? 0 : 1, 1]);
  if (topology === "rnaWithRepeats" && state > 0 && state < frame)
    moves.push([labels[state - 1], 1, 0]);
  return moves.flatMap(([label, right, up]) =>
    paths(topology, frames, labels, frame + right, state + up).map(
      (rest) => rest * Math.exp(score(frame, state, label)),
    ),
  );
}

const upTo = (count: number) => [...new Array(count).keys()];

function inputsOf(rows: { frames: number; labels: number[] }[]) {
  const scores = rows.map(({ frames, labels }) =>
    upTo(frames).map((frame) =>
      upTo(labels.length + 1).map((state) => upTo(3).map((label) => score(frame, state, label))),
    ),
  );
  const targets = rows.map(({ labels }) => labels);
  return [
    nn.tensor(scores, [nn.batchDim, axis, stateAxis, classes]),
    nn.tensor(targets, [nn.batchDim, targetAxis], { sparseDim: classes }),
  ] as const;
}

const batches = fc.array(
  fc.record({
    frames: fc.integer({ min: 1, max: 6 }),
    labels: fc.array(fc.nat(1), { minLength: 1, maxLength: 3 }),
  }),
  { minLength: 1, maxLength: 3 },
);
const quick = { seed: 3, numRuns: 25 };

beforeAll(() => nn.ready());

test.each(["rnnt", "rna", "rnaWithRepeats"] as const)(
  "the %s loss sums over all alignments",
  (topology) => {
    fc.assert(
      fc.property(batches, (rows) => {
        const losses = nn
          .transducerLoss(...inputsOf(rows), { axis, stateAxis, topology })
          .data([nn.batchDim]);
        rows.forEach(({ frames, labels }, row) => {
          const total = paths(topology, frames, labels).reduce((sum, path) => sum + path, 0);
          expect(losses[row]).toBeCloseTo(-Math.log(total), 4);
        });
      }),
      quick,
    );
  },
);

test("an alignment spells the targets, where they fit", () => {
  fc.assert(
    fc.property(batches, (rows) => {
      const alignments = nn
        .transducerAlignment(...inputsOf(rows), { axis, stateAxis })
        .toArray([nn.batchDim, axis]) as number[][];
      rows.forEach(({ frames, labels }, row) => {
        const spelled = alignments[row].slice(0, frames).filter((label) => label !== blank);
        expect(spelled).toEqual(labels.length <= frames ? labels : []);
      });
    }),
    quick,
  );
});

test.each(["rnnt", "rna", "rnaWithRepeats"] as const)(
  "the gradient of the %s loss is its slope",
  (topology) => {
    const [scores, targets] = inputsOf([
      { frames: 5, labels: [0, 1] },
      { frames: 4, labels: [1] },
    ]);
    const model = Object.assign(new (class extends nn.Module {})(), {
      bias: new nn.Parameter([classes]),
    });
    const lossWith = (bias: nn.Tensor) =>
      nn.transducerLoss(scores.add(scores.mul(bias)), targets, { axis, stateAxis, topology });
    const { gradients } = nn.gradients(model, () => lossWith(model.bias).markAsLoss("loss"));
    for (const label of upTo(3)) {
      const [above, below] = [0.01, -0.01].map((step) => {
        const [first, second] = lossWith(
          nn.tensor(
            upTo(3).map((other) => (other === label ? step : 0)),
            [classes],
          ),
        ).data([nn.batchDim]);
        return first + second;
      });
      expect(gradients.get("bias").data([classes])[label]).toBeCloseTo((above - below) / 0.02, 2);
    }
  },
);

test("a full-sum loss in a loop is computed from whole sequences", async () => {
  const file = join(scratchFolder(), "net.config");
  writeFileSync(
    file,
    `
extern_data = {"data": {"dim": 4}, "classes": {"dim": 5, "sparse": True}}

def full_sum(source, **kwargs):
    from returnn.extern.HawkAaronWarpTransducer import rnnt_loss
    scores, targets = [source(i, as_data=True, auto_convert=False) for i in range(2)]
    return rnnt_loss(scores.get_placeholder_as_batch_major(), targets.placeholder,
                     scores.get_sequence_lengths(), targets.get_sequence_lengths(), blank_label=5)

network = {
    "embedded": {"class": "linear", "from": "data:classes", "n_out": 6, "activation": None},
    "history": {"class": "pad", "from": "embedded", "axes": "T", "padding": (1, 0)},
    "output": {"class": "rec", "from": "data", "unit": {
        "output": {"class": "linear", "from": "data:source", "n_out": 6, "activation": None},
        "joint": {"class": "combine", "kind": "add", "from": ["output", "base:history"], "activation": "log_softmax"},
        "loss": {"class": "eval", "from": ["joint", "base:data:classes"], "eval": full_sum, "loss": "as_is",
                 "out_type": {"shape": ()}},
    }},
}
`,
  );
  const verdict = await verify(file, { gradients: true });
  expectEqual(verdict);
  expect(
    verdict.checks.filter(({ subject }) => subject === "loss").map(({ name }) => name),
  ).toContain("output/loss");
});
