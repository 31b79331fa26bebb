// A back end may take many frames of a cell at once, which has to equal the single steps.
import fc from "fast-check";
import { fusedLstm, initBackend, tf } from "../../src/backend";
import { lstm } from "../../src/backend/native/lstm";
import * as nn from "../../src/nn";
import { batchDim, expectClose, features, inDim, scramble, timeDim } from "../nn/support";
import { describeWithNative, onEachBackend, sample, tensorOf } from "./reference";

const outDim = nn.FeatureDim("out", 3);
const zoneout = { cellZoneout: 0.15, outputZoneout: 0.3 };
const cells = {
  plain: (dim) => new nn.LSTM(inDim, dim),
  peepholes: (dim) => new nn.LSTM(inDim, dim, { peepholes: true, cellClip: 0.3 }),
  projection: (dim) => new nn.LSTM(inDim, dim, { cellDim: nn.FeatureDim("cell", 5) }),
  zoneout: (dim) => new nn.ZoneoutLSTM(inDim, dim, zoneout),
  "zoneout in the state": (dim) =>
    new nn.ZoneoutLSTM(inDim, dim, { ...zoneout, useZoneoutOutput: false }),
  gru: (dim) => new nn.GRU(inDim, dim),
};

function expectSteps(cell, x: nn.Tensor, direction: 1 | -1) {
  const [frames, lengths] = [x.size(timeDim), x.lengths(timeDim)];
  const rows = (y: nn.Tensor) => y.toArray([batchDim, y.featureDim]) as number[][];
  const step = (frame: number, state?) =>
    cell.forward(nn.gather(x, { indices: frame, axis: timeDim }), {
      axis: nn.singleStepDim,
      state,
    });
  let [, state] = step(0);
  const [whole, last] = cell.forward(x, { axis: timeDim, direction, state });
  const outputs = whole.toArray([timeDim, batchDim, cell.outDim]);
  for (let count = 0; count < frames; count++) {
    const frame = direction === 1 ? count : frames - 1 - count;
    const isInside = nn.tensor(lengths, [batchDim]).gt(frame);
    const [output, next] = step(frame, state);
    expectClose(outputs[frame], rows(nn.where(isInside, output, 0)));
    const parts = Object.keys(next).map((key) => [key, nn.where(isInside, next[key], state[key])]);
    state = new nn.LayerState(Object.fromEntries(parts));
  }
  expectClose(rows(last.h), rows(state.h));
  if (state.c) expectClose(rows(last.c), rows(state.c));
}

onEachBackend(() => {
  test.each([
    [1, 1, -1],
    [129, 1, 1],
    [43, 3, -1],
    [20, 9, 1],
  ] as const)(
    "an LSTM over %i frames of %i sequences equals its steps",
    (frames, count, direction) => {
      expectSteps(scramble(cells.plain(outDim)), features(Array(count).fill(frames)), direction);
    },
  );

  test.each(Object.keys(cells))("a cell over padded sequences equals its steps: %s", (name) => {
    const lengths = fc.array(fc.integer({ min: 1, max: 10 }), { minLength: 1, maxLength: 7 });
    fc.assert(
      fc.property(
        lengths,
        fc.integer({ min: 1, max: 21 }),
        fc.constantFrom(1, -1),
        (own, size, direction) =>
          expectSteps(scramble(cells[name](nn.FeatureDim("out", size))), features(own), direction),
      ),
      { seed: 7, numRuns: 6 },
    );
  });

  test("an infinite frame leaves the frames before it alone", () => {
    const frames = [0.5, -1, Infinity].map((value) => [value, 0, 1, 0]);
    const x = nn.tensor([frames], [batchDim, timeDim, inDim], { lengths: [3] });
    expectSteps(scramble(cells.plain(outDim)), x, 1);
  });

  test.each(Object.keys(cells))("a cell leaves no tensor behind: %s", (name) => {
    const cell = scramble(cells[name](outDim));
    cell.forward(features([2]), { axis: timeDim }); // Moves the parameters to the back end.
    const before = tf.memory().numTensors;
    cell.forward(features([70]), { axis: timeDim });
    expect(tf.memory().numTensors).toBe(before);
  });
});

describeWithNative("TensorFlow's own LSTM op, which a GPU takes for all lengths", () => {
  test.each([
    [129, 1, 1],
    [43, 3, -1],
  ] as const)("equals wasm's over %i frames of %i sequences", async (frames, rows, direction) => {
    delete process.env.MIGRATE_BACKEND;
    expect((await initBackend("cpu")).name).toBe("native");
    const [inputs, recWeight, ...state] = [
      [frames, rows, 12],
      [3, 12],
      [rows, 3],
      [rows, 3],
    ].map((shape, seed) => tensorOf(sample(shape, "float32", seed)));
    const walk = { inputs, recWeight, state, direction };
    const [own, lent] = [lstm(walk, {}), fusedLstm(walk)].map((results) =>
      results.map((x) => x.arraySync()),
    );
    own.forEach((values, index) => expectClose(values, lent[index]));
  });
});
