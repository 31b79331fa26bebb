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

const axis = timeDim;
const outDim = nn.FeatureDim("out", 2);
type Operation = (x: nn.Tensor) => [nn.Tensor, nn.Dim];

function sliding(module: nn.Conv | nn.TransposedConv): Operation {
  scramble(module);
  return (x) => module.forward(x, { axis });
}

const attention = scramble(new nn.SelfAttention(inDim, { numHeads: 2 }));
const relative = scramble(new nn.RelPosSelfAttention(inDim, { numHeads: 2 }));
const lstm = scramble(new nn.LSTM(inDim, outDim));
const conformer = new nn.Conformer(inDim, inDim, {
  numLayers: 1,
  numHeads: 2,
  kernelSize: 4,
  subsamplingChannels: 2,
});

test.each(
  Object.entries<Operation>({
    "strided conv": sliding(
      new nn.Conv(inDim, outDim, { filterSize: 4, strides: 3, padding: "same" }),
    ),
    "dilated conv in groups": sliding(
      new nn.Conv(inDim, outDim, { filterSize: 3, dilation: 2, groups: 2, padding: 2 }),
    ),
    "valid conv": sliding(new nn.Conv(inDim, outDim, { filterSize: 3 })),
    "transposed conv": sliding(new nn.TransposedConv(inDim, outDim, { filterSize: 5, strides: 2 })),
    "max pool": (x) => nn.pool(x, { mode: "max", size: 3, strides: 2, padding: "same", axis }),
    "average pool": (x) => nn.pool(x, { mode: "avg", size: 3, padding: "same", axis }),
    window: (x) => {
      const [y, , outAxis] = nn.window(x, { axis, size: 3, stride: 2 });
      return [y, outAxis];
    },
    pad: (x) => nn.pad(x, { axis, left: 1, right: 2, value: 5 }),
    "replicating pad": (x) => nn.pad(x, { axis, right: 2, mode: "replicate" }),
    concat: (x) => nn.concat([x, axis], nn.slice(x.neg(), { axis, start: 1 }), [x, axis]),
    softmax: (x) => [nn.softmax(x, { axis }), axis],
    reductions: (x) => [
      (["max", "min", "mean", "logSumExp"] as const).reduce(
        (y, mode) => y.add(nn.reduce(x, { mode, axis })),
        x,
      ),
      axis,
    ],
    dot: (x) => [x.add(nn.dot(x, x, { reduce: axis })), axis],
    "reverse cumsum": (x) => [nn.cumsum(x, { axis, reverse: true }), axis],
    "backward LSTM": (x) => [lstm.forward(x, { axis, direction: -1 })[0], axis],
    SelfAttention: (x) => [attention.forward(x, { axis }), axis],
    RelPosSelfAttention: (x) => [relative.forward(x, { axis }), axis],
    Conformer: (x) => conformer.forward(x, { axis }),
  }),
)("%s gives a sequence the same in a batch as alone", (_, operation) => {
  fc.assert(
    fc.property(batches, (lengths) => {
      const alone = lengths.flatMap((length, first) =>
        unpadded(...operation(features([length], { first }))),
      );
      expectClose(unpadded(...operation(features(lengths, { padding: 9 }))), alone);
    }),
    quick,
  );
});

const numbers = () =>
  nn.tensor(
    [
      [1, 2, 3, 4],
      [5, 6, 9, 9],
    ],
    [batchDim, axis],
    { lengths: [4, 2] },
  );

test.each<[string, Operation, number[][]]>([
  [
    "reverse",
    (x) => [nn.reverse(x, { axis }), axis],
    [
      [4, 3, 2, 1],
      [6, 5],
    ],
  ],
  [
    "shiftRight",
    (x) => [nn.shiftRight(x, { axis, initial: 7 }), axis],
    [
      [7, 1, 2, 3],
      [7, 5],
    ],
  ],
  [
    "shift to the left",
    (x) => [nn.shift(x, { axis, amount: -1 }), axis],
    [
      [2, 3, 4, 0],
      [6, 0],
    ],
  ],
  [
    "lastFrame",
    (x) => [x.sub(nn.lastFrame(x, { axis })), axis],
    [
      [-3, -2, -1, 0],
      [-1, 0],
    ],
  ],
  ["slice", (x) => nn.slice(x, { axis, end: -1, step: 2 }), [[1, 3], [5]]],
  [
    "sliceNd",
    (x) =>
      nn.sliceNd(x, { axis, start: nn.tensor([2, 1], [batchDim], { dtype: "int32" }), size: 2 }),
    [
      [3, 4],
      [6, 0],
    ],
  ],
  ["sliceNd to the end", (x) => nn.sliceNd(x, { axis, start: 1 }), [[2, 3, 4], [6]]],
  [
    "reflecting pad",
    (x) => nn.pad(x, { axis, left: 1, right: 1, mode: "reflect" }),
    [
      [2, 1, 2, 3, 4, 3],
      [6, 5, 6, 5],
    ],
  ],
  [
    "pad that leaks",
    (x) => nn.pad(x, { axis, right: 1, maskPadding: false }),
    [
      [1, 2, 3, 4, 0],
      [5, 6, 9],
    ],
  ],
  [
    "pool that leaks",
    (x) => nn.pool(x, { axis, mode: "max", size: 3, padding: "same", maskPadding: false }),
    [[2, 4], [6]],
  ],
  [
    "splitDims",
    (x) => {
      const [chunks, chunk] = [nn.SpatialDim("chunks"), nn.SpatialDim("chunk", 3)];
      return [nn.splitDims(x, { axis, dims: [chunks, chunk] }), chunks];
    },
    [
      [1, 2, 3, 4, 0, 0],
      [5, 6, 9],
    ],
  ],
  [
    "scatter",
    (x) => [nn.scatter(x, { axis, indices: nn.rangeOverDim(axis).mod(2), outDim }), outDim],
    [
      [4, 6],
      [5, 6],
    ],
  ],
  [
    "topK",
    (x) => {
      const [values, indices, dim] = nn.topK(x, { axis, k: 2 });
      return [values.mul(10).add(indices), dim];
    },
    [
      [43, 32],
      [61, 50],
    ],
  ],
])("%s", (_, operation, expected) => {
  expect(unpadded(...operation(numbers()))).toEqual(expected);
});

test("frames merged into the batch come back with their lengths", () => {
  const back = nn.scope(() => {
    const [merged, dim] = nn.mergeDims(numbers(), { dims: [batchDim, axis] });
    return nn.splitDims(merged, { axis: dim, dims: [batchDim, axis] });
  });
  expect(unpadded(back, axis)).toEqual([
    [1, 2, 3, 4],
    [5, 6],
  ]);
});

test("a dim that is named for a result takes each batch's lengths", () => {
  const pooled = nn.SpatialDim("pooled");
  const lengths = [
    [4, 1],
    [4, 3],
  ].map((of) =>
    nn
      .pool(features(of), { mode: "max", size: 2, padding: "same", axis, outDim: pooled })[0]
      .lengths(pooled),
  );
  expect(lengths).toEqual([
    [2, 1],
    [2, 2],
  ]);
});

test("maxout and gating pair up the right features", () => {
  const x = nn.tensor([1, 4, 0, 30], [inDim]);
  expect(nn.reduceOut(x, { mode: "max", numPieces: 2 }).toArray([inDim.div(2)])).toEqual([4, 30]);
  expectClose(nn.gating(x).toArray([inDim.div(2)]), [0.5, 4]);
});

test("a tied output layer uses the embedding's matrix", () => {
  const embedding = new nn.Embedding(outDim, inDim, { weightInit: [1, 0, 0, 1, 0, 2, 0, 3] });
  const output = new nn.Linear(inDim, outDim, { weight: embedding.weight });
  const label = (value: number) => nn.tensor(value, [], { sparseDim: outDim });
  expect(output.forward(embedding.forward(label(1))).toArray([outDim])).toEqual([3, 13]);
  expect(() => embedding.forward(label(2))).toThrow(/holds 2, which is outside out\(2\)/);
});

describe("losses", () => {
  const probs = () => nn.tensor([0.1, 0.2, 0.3, 0.4], [inDim]);
  const label = () => nn.tensor(1, [], { sparseDim: inDim });

  test("cross entropy", () => {
    const logits = nn.log(probs()).add(3);
    expectClose(nn.crossEntropy(logits, label()).item(), -Math.log(0.2));
    expectClose(
      nn.crossEntropy(probs(), nn.oneHot(label()), { from: "probs" }).item(),
      -Math.log(0.2),
    );
    expectClose(nn.crossEntropy(logits, label(), { focalFactor: 2 }).item(), -0.64 * Math.log(0.2));
    const divergence = 0.7 * Math.log(0.7 / 0.2) + 0.1 * Math.log(0.1 ** 3 / (0.1 * 0.3 * 0.4));
    expectClose(nn.crossEntropy(logits, label(), { labelSmoothing: 0.3 }).item(), divergence);
    expectClose(
      nn.binaryCrossEntropy(nn.constant(Math.log(3)), nn.constant(0)).item(),
      Math.log(4),
    );
  });

  test("CTC sums over the alignments, and may be normalised by the targets", () => {
    const targetAxis = nn.SpatialDim("targets");
    const logits = features([3, 1]).mul(0);
    const targets = nn.tensor([[0, 1], [2]], [batchDim, targetAxis], { sparseDim: inDim });
    const { result, losses } = nn.collectLosses(() =>
      nn.ctcLoss(logits, targets).markAsLoss("ctc", { customInvNormFactor: nn.length(targetAxis) }),
    );
    expectClose(result.data([batchDim]), [Math.log(64 / 5), Math.log(4)]);
    expectClose(losses.get("ctc")?.normalized.item(), Math.log(256 / 5) / 3);
  });

  test("CTC can leave out targets that do not fit", () => {
    const output = new nn.Linear(inDim, inDim);
    const run = (rows: number[][]) => {
      const targets = nn.tensor(rows, [batchDim, nn.SpatialDim("targets")], { sparseDim: inDim });
      const x = features([3, 1].slice(0, rows.length));
      const { total, gradients } = nn.gradients(output, () =>
        nn.ctcLoss(output.forward(x), targets, { zeroInfinity: true }).markAsLoss("ctc"),
      );
      return [total, gradients.get("bias")?.toArray([inDim])];
    };
    expectClose(
      run([
        [0, 1],
        [2, 1],
      ]),
      run([[0, 1]]),
    );
  });

  test("edit distance", () => {
    const guess = nn.tensor([[1, 2, 3], [4]], [batchDim, axis], { dtype: "int32" });
    const truth = nn.tensor(
      [
        [1, 3],
        [5, 4, 6],
      ],
      [batchDim, nn.SpatialDim("truth")],
      { dtype: "int32" },
    );
    expect(nn.editDistance(guess, truth).toArray([batchDim])).toEqual([1, 2]);
  });
});
