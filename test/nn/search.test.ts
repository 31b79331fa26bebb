import fc from "fast-check";
import * as nn from "../../src/nn";
import {
  batchDim,
  batches,
  expectClose,
  features,
  inDim,
  quick,
  scramble,
  timeDim,
  unpadded,
} from "./support";

beforeAll(() => nn.ready());

const vocabDim = nn.FeatureDim("vocab", 3);
const labelTimeDim = nn.SpatialDim("label-time");

class Decoder extends nn.Module {
  readonly embed = new nn.Embedding(vocabDim, inDim);
  readonly lstm = new nn.LSTM(inDim, inDim);
  readonly history = new nn.CausalSelfAttention(inDim, { numHeads: 2 });
  readonly output = new nn.Linear(inDim, vocabDim);

  forward(encoder: nn.Tensor, target: nn.Tensor | nn.SearchFunc, parallel = false) {
    const loop = new nn.Loop({ target, parallel, maxSteps: 3, includeEos: true });
    const empty = new nn.LayerState();
    const [stacked, axis] = loop.run({ lstm: empty, history: empty }, (previous) => {
      const { axis } = loop;
      const embedded = this.embed.forward(loop.previousLabel());
      const [s, lstm] = this.lstm.forward(embedded, { axis, state: previous.lstm });
      const [query, history] = this.history.forward(s, { axis, state: previous.history });
      const context = nn.dotAttention(query, encoder, encoder, { keyDim: inDim, axis: timeDim });
      const logProbs = nn.logSoftmax(this.output.forward(context.add(query)));
      const label = nn.choice(logProbs, { loop });
      loop.end(label.eq(0));
      return {
        state: { lstm, history },
        stack: { label, score: nn.gather(logProbs, { indices: label }) },
      };
    });
    return { ...stacked, axis, total: nn.reduce(stacked.score, { mode: "sum", axis }) };
  }
}

const decoder = scramble(new Decoder());
const labels = (rows: number[][]) =>
  nn.tensor(rows, [batchDim, labelTimeDim], { sparseDim: vocabDim });

test("scoring in parallel equals scoring step by step", () => {
  fc.assert(
    fc.property(batches, (lengths) => {
      const targets = labels(
        lengths.map((length, row) => Array.from({ length: 7 - length }, (_, at) => (at + row) % 3)),
      );
      const [stepped, whole] = [false, true].map((parallel) =>
        decoder.forward(features(lengths), targets, parallel),
      );
      expectClose(unpadded(whole.score, labelTimeDim), unpadded(stepped.score, labelTimeDim));
    }),
    quick,
  );
});

test("a beam as wide as the search space finds every sequence, at its own score", () => {
  const all = [
    [0],
    [1, 0],
    [2, 0],
    ...[1, 2].flatMap((a) => [1, 2].flatMap((b) => [0, 1, 2].map((c) => [a, b, c]))),
  ];
  const search = nn.beamSearch({ beamSize: all.length, lengthNormalization: false });
  const { label, axis, total } = decoder.forward(features([4, 2]), search);
  const scores = nn.beamScores(label);
  const beam = scores.dims.filter((dim) => dim !== batchDim);
  const found = label.toArray([batchDim, ...beam, axis]) as number[][][];
  const [best, bestAxis] = nn.decide(label, axis);
  expectClose(total.data(scores.dims), scores.data(scores.dims));
  [4, 2].forEach((frames, row) => {
    const ranked = all
      .map((sequence) => {
        const scored = decoder.forward(features([frames], { first: row }), labels([sequence]));
        return { sequence, score: scored.total.data([batchDim])[0] };
      })
      .sort((a, b) => b.score - a.score);
    const lengths = label.lengths(axis).slice(row * all.length);
    expect(found[row].map((sequence, at) => sequence.slice(0, lengths[at]))).toEqual(
      ranked.map(({ sequence }) => sequence),
    );
    expectClose(
      (scores.toArray([batchDim, ...beam]) as number[][])[row],
      ranked.map(({ score }) => score),
    );
    expect(unpadded(best, bestAxis)[row]).toEqual(ranked[0].sequence);
  });
});

test("length normalisation gives the score per step", () => {
  const { label, axis, total } = decoder.forward(features([4, 2]), nn.beamSearch({ beamSize: 5 }));
  const scores = nn.beamScores(label);
  expect(new Set(label.lengths(axis)).size).toBeGreaterThan(1);
  expectClose(scores.data(scores.dims), total.div(nn.length(axis)).data(scores.dims));
});

test("a search over an axis takes each sequence's own frames", () => {
  const logProbs = nn.logSoftmax(features([4, 2], { dim: vocabDim }));
  const loop = new nn.Loop({
    target: nn.beamSearch({ lengthNormalization: false }),
    axis: timeDim,
    includeEos: true,
  });
  const [label] = loop.run({}, () => ({
    state: {},
    stack: nn.choice(loop.unstack(logProbs), { loop, beamSize: 2 }),
  }));
  const greedy = nn.reduce(logProbs, { mode: "argMax", axis: vocabDim });
  expect(unpadded(...nn.decide(label, timeDim))).toEqual(unpadded(greedy, timeDim));
  const expected = nn.reduce(nn.gather(logProbs, { indices: greedy }), {
    mode: "sum",
    axis: timeDim,
  });
  expectClose(nn.decide(nn.beamScores(label)).data([batchDim]), expected.data([batchDim]));
});
