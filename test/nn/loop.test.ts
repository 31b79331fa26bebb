import fc from "fast-check";
import { tf } from "../../src/backend";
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

type Stateful = (
  x: nn.Tensor,
  options: { axis: nn.Dim; state?: nn.LayerState },
) => [nn.Tensor, nn.LayerState];

const outDim = nn.FeatureDim("out", 3);
const windowDim = nn.SpatialDim("window", 3);
const keyShift = scramble(
  new nn.RelativePositionalEncoding(nn.FeatureDim("shift", 2), { clipping: 2 }),
);
const attention = scramble(new nn.CausalSelfAttention(inDim, { numHeads: 2, outDim }));
const stateful: Record<string, Stateful> = {
  LSTM: scramble(new nn.LSTM(inDim, outDim)).forward,
  "square LSTM with peepholes": scramble(new nn.LSTM(inDim, inDim, { peepholes: true })).forward,
  "projected LSTM": scramble(new nn.LSTM(inDim, outDim, { cellDim: nn.FeatureDim("cell", 5) }))
    .forward,
  ZoneoutLSTM: scramble(new nn.ZoneoutLSTM(inDim, outDim, { cellZoneout: 0.2, outputZoneout: 0.1 }))
    .forward,
  GRU: scramble(new nn.GRU(inDim, outDim)).forward,
  CausalSelfAttention: (x, options) => attention.forward(x, options),
  "CausalSelfAttention with a key shift": (x, options) =>
    attention.forward(x, { ...options, keyShift }),
  runningSum: nn.runningSum,
  causalWindow: (x, options) => nn.causalWindow(x, { ...options, windowDim }),
  cumConcat: (x, options) => {
    const [frames, axis, state] = nn.cumConcat(x, options);
    return [nn.reduce(frames, { mode: "mean", axis }), state];
  },
  positionalEncoding: (x, options) => {
    const [encoding, state] = nn.positionalEncoding(inDim, options);
    return [x.add(encoding), state];
  },
};

function stepwise(module: Stateful, x: nn.Tensor) {
  const loop = new nn.Loop({ axis: timeDim });
  return loop.run(new nn.LayerState(), (previous) => {
    const [stack, state] = module(loop.unstack(x), { axis: loop.axis, state: previous });
    return { state, stack };
  });
}

describe.each(Object.entries(stateful))("%s", (name, module) => {
  test("stepping equals running on the sequence", () => {
    fc.assert(
      fc.property(batches, (lengths) => {
        const x = features(lengths, { padding: 9 });
        const [whole] = module(x, { axis: timeDim });
        expectClose(unpadded(stepwise(module, x)[0], timeDim), unpadded(whole, timeDim));
      }),
      quick,
    );
  });

  if (name === "cumConcat") return;

  test("the loop's last state continues like that of the sequence", () => {
    const x = features([3, 1, 4], { padding: 9 });
    const next = nn.gather(x, { axis: timeDim, indices: 0 });
    const [a, b] = [module(x, { axis: timeDim })[1], stepwise(module, x)[2]].map(
      (state) => module(next, { axis: nn.singleStepDim, state })[0],
    );
    expectClose(a.data(a.dims), b.data(a.dims));
  });

  // Distances count masked steps too, as in RETURNN.
  if (name.endsWith("key shift")) return;

  test("masked steps equal the packed sequence", () => {
    const x = features([5, 3, 2]);
    const mask = nn.tensor(
      [
        [false, true, false, true, true],
        [true, false, true],
        [false, false],
      ],
      [batchDim, timeDim],
    );
    const [packed, packedAxis] = new nn.MaskedComputation(mask).pack(x);
    expect(packed.lengths(packedAxis)).toEqual([3, 2, 0]);
    const whole = nn.unmask(module(packed, { axis: packedAxis })[0], { mask });
    const loop = new nn.Loop({ axis: timeDim });
    const initial = { y: nn.constant(0), state: new nn.LayerState() };
    const [stepped] = loop.run(initial, (previous) => {
      const state = new nn.MaskedComputation(loop.unstack(mask)).step(previous, () => {
        const [y, state] = module(loop.unstack(x), { axis: loop.axis, state: previous.state });
        return { y, state };
      });
      return { state, stack: state.y };
    });
    expectClose(unpadded(stepped, timeDim), unpadded(whole, timeDim));
  });
});

describe("ending", () => {
  const count = (options: ConstructorParameters<typeof nn.Loop>[0]) => {
    const limits = nn.tensor([3, 1, 2], [batchDim]);
    const loop = new nn.Loop(options);
    const [values, axis, last] = loop.run(nn.zeros([batchDim]), (previous) => {
      const value = previous.add(1);
      loop.end(value.ge(limits));
      return { state: value, stack: value };
    });
    return [unpadded(values, axis), last.toArray([batchDim])];
  };

  test("the ending step counts only with includeEos", () => {
    expect(count({})).toEqual([
      [[1, 2], [], [1]],
      [2, 0, 1],
    ]);
    expect(count({ includeEos: true })).toEqual([
      [[1, 2, 3], [1], [1, 2]],
      [3, 1, 2],
    ]);
  });

  test("maxSteps cuts sequences off", () => {
    expect(count({ maxSteps: 1 })).toEqual([
      [[1], [], [1]],
      [1, 0, 1],
    ]);
    expect(count({ maxSteps: 0 })).toEqual([
      [[], [], []],
      [0, 0, 0],
    ]);
  });

  test("endless loops are refused", () => {
    expect(() => new nn.Loop().run({}, () => ({ state: {}, stack: {} }))).toThrow(/can never end/);
    const loop = new nn.Loop();
    const body = () => {
      loop.end(nn.constant(false));
      return { state: {}, stack: {} };
    };
    expect(() => loop.run({}, body)).toThrow(/not ended after 10000 steps/);
  });
});

test("old state is freed while the loop runs", () => {
  const x = features([30]);
  const counts: number[] = [];
  const loop = new nn.Loop({ axis: timeDim });
  loop.run(new nn.LayerState(), (previous) => {
    counts.push(tf.memory().numTensors);
    const [, state] = attention.forward(loop.unstack(x), { axis: loop.axis, state: previous });
    return { state, stack: {} };
  });
  expect(counts[29]).toBe(counts[2]);
});

test("a loss marked in each step is summed over the unpadded frames", () => {
  const x = nn.tensor(
    [
      [1, 2, 3],
      [10, 99, 99],
    ],
    [batchDim, timeDim],
    { lengths: [3, 1] },
  );
  const { losses } = nn.collectLosses(() => {
    const loop = new nn.Loop({ axis: timeDim });
    loop.run({}, () => ({ state: {}, stack: loop.unstack(x).markAsLoss("frames") }));
  });
  expect(losses.get("frames")?.normalized.item()).toBe(4);
});

test("a parallel loop refuses state that it could not carry", () => {
  const loop = new nn.Loop({ target: features([2]), parallel: true });
  expect(() => loop.run({ sum: nn.constant(0) }, (state) => ({ state, stack: {} }))).toThrow(
    /only LayerStates/,
  );
});

test("Cond runs one branch", () => {
  const never = () => {
    throw new Error("wrong branch");
  };
  expect(new nn.Cond(nn.constant(2).gt(1)).run(() => nn.constant(5), never).item()).toBe(5);
  expect(new nn.Cond(nn.constant(0).gt(1)).run(never, () => nn.constant(6)).item()).toBe(6);
});
