// nn.Conformer, and the kinds of padding that RETURNN has no name for.
import * as nn from "returnn-migrate/nn";

const timeDim = nn.SpatialDim("time");
const inputDim = nn.FeatureDim("input", 4);
const hiddenDim = nn.FeatureDim("hidden", 6);
const labelTimeDim = nn.SpatialDim("label-time");
const vocabDim = nn.FeatureDim("vocab", 5);

export const externData = {
  data: { dims: [nn.batchDim, timeDim, inputDim] },
  classes: { dims: [nn.batchDim, labelTimeDim], sparseDim: vocabDim },
};

export class Model extends nn.Module {
  readonly conformer = new nn.Conformer(inputDim, hiddenDim, {
    numLayers: 1,
    numHeads: 2,
    kernelSize: 3,
    subsampling: [2],
    subsamplingChannels: 2,
  });
  readonly strided = new nn.Conv(inputDim, hiddenDim, {
    filterSize: 4,
    strides: 2,
    padding: "same",
  });
  readonly up = new nn.TransposedConv(inputDim, hiddenDim, { filterSize: 3, strides: 2 });
  readonly norm = new nn.BatchNorm(hiddenDim, { maskPadding: false });
  readonly attention = new nn.CausalSelfAttention(inputDim, { numHeads: 2 });

  forward({ data, classes }: { data: nn.Tensor; classes: nn.Tensor }) {
    const axis = timeDim;
    const [encoded] = this.conformer.forward(data, { axis });
    nn.ctcLoss(encoded, classes, { blank: 0 }).markAsLoss("ctc");
    const windows = { axis, size: 3, strides: 2, padding: "same" } as const;
    return {
      encoded,
      strided: this.norm.forward(this.strided.forward(data, { axis })[0]),
      up: this.up.forward(data, { axis })[0],
      max: nn.pool(data, { ...windows, mode: "max" })[0],
      average: nn.pool(data, { ...windows, mode: "avg" })[0],
      attended: this.attention.forward(data, { axis })[0],
    };
  }
}
