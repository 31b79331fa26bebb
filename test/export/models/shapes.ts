// The functions of nn that have no parameters, or only bare ones.
import * as nn from "returnn-migrate/nn";

const timeDim = nn.SpatialDim("time");
const inputDim = nn.FeatureDim("input", 4);
const hiddenDim = nn.FeatureDim("hidden", 6);

export const externData = { data: { dims: [nn.batchDim, timeDim, inputDim] } };

export class Model extends nn.Module {
  readonly square = new nn.Parameter([inputDim.copy({ matchPriority: 1 }), inputDim], {
    initial: nn.init.uniform({ min: -1, max: 1 }),
    weightDecay: 0.1,
  });
  readonly frozen = new nn.Parameter([inputDim], { initial: [1, 2, 3, 4], trainable: false });
  readonly twice = new nn.Linear(inputDim, hiddenDim);

  forward({ data }: { data: nn.Tensor }) {
    const axis = timeDim;
    const x = nn.dot(data, this.square, { reduce: inputDim }).mul(this.frozen);
    const labels = nn.reduce(x, { mode: "argMax", axis: inputDim });
    const pairDim = nn.SpatialDim("pair", 2);
    const chunks = nn.splitDims(nn.maskPadding(x), { axis, dims: [axis.ceilDiv(2), pairDim] });
    const [best, places] = nn.topK(x, { k: 2 });
    nn.meanSquaredDifference(x, data).markAsLoss("mse", { customInvNormFactor: 4 });
    return {
      chunks,
      best,
      places,
      shared: this.twice.forward(x).sub(this.twice.forward(data)),
      arithmetic: nn.logAddExp(x.sub(data.sub(1)).div(nn.abs(data).add(2)), nn.safeLog(x)),
      activations: nn.gelu(x).add(nn.swish(x)).mul(nn.leakyRelu(x)).sub(nn.logSigmoid(x).neg()),
      integers: labels.mul(3).floorDiv(2).mod(3).add(0.5),
      literal: x.add(nn.tensor([0.5, -1, 2, 0.1], [inputDim])),
      oneHot: nn.oneHot(labels),
      mean: nn.reduce(x, { mode: "mean", axis }),
      normalized: nn.normalize(x, { axis: [axis, inputDim] }),
      weights: nn.logSoftmax(x, { axis }),
      shifted: nn.shift(x, { axis, amount: -2 }),
      reversed: nn.reverse(x, { axis }),
      sums: nn.cumsum(x, { axis, reverse: true }),
      window: nn.window(x, { axis, size: 3, stride: 2 })[0],
      joined: nn.concat([x, axis], [data, axis])[0],
      sliced: nn.slice(x, { axis, start: 1, step: 2 })[0],
      cut: nn.sliceNd(x, { axis, start: nn.length(axis).floorDiv(3) })[0],
      padded: nn.pad(x, { axis, left: 1, right: 2, value: 3 })[0],
      mirrored: nn.pad(x, { axis, right: 2, mode: "reflect" })[0],
      stacked: nn.stack([x, data], { outDim: pairDim }),
      maxout: nn.reduceOut(x, { mode: "max", numPieces: 2 }),
      scattered: nn.scatter(x, { axis, indices: labels, outDim: nn.SpatialDim("bins", 4) }),
      waves: nn.sinusoids(labels, { dim: nn.FeatureDim("waves", 5) }),
    };
  }
}
