// The native back end runs many frames of an LSTM in one op, which has to equal the single steps.
import fc from "fast-check";
import { tf } from "../../src/backend";
import * as nn from "../../src/nn";
import { batchDim, expectClose, features, inDim, scramble, timeDim } from "../nn/support";
import { onEachBackend } from "./reference";

const outDim = nn.FeatureDim("out", 3);
const inOrder = (x: nn.Tensor) => x.toArray([batchDim, outDim]);

function expectSteps(lstm: nn.LSTM, x: nn.Tensor, frames: number, direction: 1 | -1) {
  let [, state] = lstm.forward(nn.gather(x, { indices: 0, axis: timeDim }), {
    axis: nn.singleStepDim,
  });
  const [whole, last] = lstm.forward(x, { axis: timeDim, direction, state });
  const outputs = whole.toArray([timeDim, batchDim, outDim]);
  for (let step = 0; step < frames; step++) {
    const frame = direction === 1 ? step : frames - 1 - step;
    const input = nn.gather(x, { indices: frame, axis: timeDim });
    [, state] = lstm.forward(input, { axis: nn.singleStepDim, state });
    expectClose(outputs[frame], inOrder(state.h));
  }
  expectClose(inOrder(last.h), inOrder(state.h));
  expectClose(inOrder(last.c), inOrder(state.c));
}

onEachBackend(() => {
  test("an LSTM over sequences of one length equals its steps", () => {
    const sizes = [fc.integer({ min: 1, max: 140 }), fc.integer({ min: 1, max: 9 })] as const;
    fc.assert(
      fc.property(...sizes, fc.constantFrom(1, -1), (frames, sequences, direction) => {
        const x = features(Array(sequences).fill(frames));
        expectSteps(scramble(new nn.LSTM(inDim, outDim)), x, frames, direction);
      }),
      {
        seed: 7,
        numRuns: 10,
        examples: [
          [1, 1, -1],
          [129, 1, 1],
          [43, 3, -1],
        ],
      },
    );
  });

  test("an infinite frame leaves the frames before it alone", () => {
    const frames = [0.5, -1, Infinity].map((value) => [value, 0, 1, 0]);
    const x = nn.tensor([frames], [batchDim, timeDim, inDim], { lengths: [3] });
    expectSteps(scramble(new nn.LSTM(inDim, outDim)), x, 3, 1);
  });

  test("an LSTM leaves no tensor behind", () => {
    const lstm = scramble(new nn.LSTM(inDim, outDim));
    lstm.forward(features([2]), { axis: timeDim }); // Moves the parameters to the back end.
    const before = tf.memory().numTensors;
    lstm.forward(features([200]), { axis: timeDim });
    expect(tf.memory().numTensors).toBe(before);
  });
});
