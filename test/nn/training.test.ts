import { tf } from "../../src/backend";
import * as nn from "../../src/nn";
import { batchDim, expectClose, features, inDim, scramble, timeDim, unpadded } from "./support";

beforeAll(() => nn.ready());

const axis = timeDim;
const outer = nn.SpatialDim("outer", 2);

class Mixed extends nn.Module {
  readonly conv = new nn.Conv(inDim, inDim, { filterSize: 3, padding: "same" });
  readonly lstm = new nn.LSTM(inDim, inDim);
  readonly attention = new nn.RelPosSelfAttention(inDim, { numHeads: 2 });
  readonly gru = new nn.GRU(inDim, inDim);
  readonly unused = new nn.Parameter([inDim], { weightDecay: 0.5 });

  forward(x: nn.Tensor) {
    const [y] = this.lstm.forward(this.conv.forward(x, { axis })[0], { axis, direction: -1 });
    const encoded = this.attention.forward(y, { axis });
    const loop = new nn.Loop({ axis });
    const [outputs] = loop.run(new nn.LayerState(), (previous) => {
      const [stack, state] = this.gru.forward(loop.unstack(encoded), {
        axis: loop.axis,
        state: previous,
      });
      return { state, stack };
    });
    nn.meanSquaredDifference(outputs, x).markAsLoss("mse", { scale: 2 });
  }
}

test("gradients agree with finite differences, and leave nothing behind", () => {
  const model = scramble(new Mixed());
  const forward = () => model.forward(features([18, 3]));
  const total = () => nn.totalLoss(model, nn.collectLosses(forward).losses).item();
  const expected = total();
  const before = tf.memory().numTensors;
  const result = nn.gradients(model, forward);
  expect(tf.memory().numTensors).toBe(before);
  expectClose(result.total, expected);
  for (const [name, parameter] of model.namedParameters()) {
    const gradient = result.gradients.get(name) as nn.Tensor;
    const norm = Math.hypot(...gradient.data(parameter.dims));
    const values = nn.tensor(parameter.data(parameter.dims), parameter.dims);
    const [above, below] = [0.02, -0.02, 0].map((distance) => {
      parameter.assign(values.add(gradient.mul(distance / norm)));
      return total();
    });
    expect([name, (above - below) / 0.04]).toEqual([name, expect.closeTo(norm, 2)]);
  }
});

test("a Transformer learns to reverse, and its search finds that", () => {
  nn.setSeed(1);
  const vocab = nn.FeatureDim("vocab", 4);
  const targetAxis = nn.SpatialDim("target");
  const sentences = [[1, 2, 3], [3, 1], [2], [2, 3, 1], [1, 3]];
  const reversed = sentences.map((words) => [...words.toReversed(), 0]);
  const source = nn.tensor(sentences, [batchDim, axis], { sparseDim: vocab });
  const target = nn.tensor(reversed, [batchDim, targetAxis], { sparseDim: vocab });
  const modelDim = nn.FeatureDim("model", 16);
  const model = new nn.Transformer(vocab, vocab, {
    modelDim,
    numLayers: 1,
    numHeads: 2,
    dropout: 0.02,
  });
  model.output.bias!.trainable = false;
  const optimizer = tf.train.adam(0.01);
  const counts = Array.from({ length: 60 }, () => {
    nn.trainStep(model, optimizer, () => {
      nn.crossEntropy(model.forward(source, { axis, target }).logits, target).markAsLoss("ce");
    });
    return tf.memory().numTensors;
  });
  const found = model.forward(source, { axis, target: nn.beamSearch({ beamSize: 3 }) });
  expect(unpadded(...nn.decide(found.labels, found.axis))).toEqual(reversed);
  expect(counts.at(-1)).toBe(counts[0]);
  expect(nn.globalStep().item()).toBe(counts.length);
  expect(model.output.bias?.toArray([vocab])).toEqual([0, 0, 0, 0]);
});

test("batch norm learns its statistics in training only, from unpadded frames", () => {
  const one = nn.FeatureDim("one", 1);
  const x = nn.tensor([1, 3, 5, 100], [batchDim, axis, one], { lengths: [2, 1] });
  const norm = new nn.BatchNorm(one, { momentum: 0.5, epsilon: 0 });
  expectClose(unpadded(norm.forward(x), axis), [[1, 3], [5]]);
  const spread = Math.sqrt(1.5);
  expectClose(
    unpadded(
      nn.training(() => norm.forward(x)),
      axis,
    ),
    [[-spread, 0], [spread]],
  );
  expectClose(
    [norm.runningMean.data([one]), norm.runningVariance.data([one])].map((values) => values[0]),
    [1.5, 11 / 6],
  );
});

test("dropout acts in training only, with one mask along the other dims", () => {
  const wide = nn.FeatureDim("wide", 2000);
  const x = nn.ones([outer, wide]);
  const drop = () => nn.dropout(x, { rate: 0.75, axis: wide }).toArray([outer, wide]) as number[][];
  expect(new Set(drop().flat())).toEqual(new Set([1]));
  const [first, second] = nn.training(drop);
  expect([new Set(first), second]).toEqual([new Set([0, 4]), first]);
  expect(first.filter((value) => value === 0).length / wide.size).toBeCloseTo(0.75, 1);
});

test("SpecAugment zeroes whole frames and features, in training only", () => {
  const x = features([8, 5]);
  const settings = {
    timeMasks: { min: 2, max: 2, width: 1 },
    featureMasks: { min: 1, max: 1, width: 1 },
  };
  const zerosIn = (y: nn.Tensor) =>
    unpadded(y, axis).map((values) => values.filter((value) => value === 0).length);
  expect(zerosIn(nn.specAugment(x, settings))).toEqual([0, 0]);
  expect(zerosIn(nn.training(() => nn.specAugment(x, settings)))).toEqual([2 * 4 + 6, 2 * 4 + 3]);
});
