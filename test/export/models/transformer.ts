import * as nn from "returnn-migrate/nn";

const timeDim = nn.SpatialDim("time");
const labelTimeDim = nn.SpatialDim("label-time");
const sourceDim = nn.FeatureDim("source", 11);
const vocabDim = nn.FeatureDim("vocab", 7);

export const externData = {
  data: { dims: [nn.batchDim, timeDim], sparseDim: sourceDim },
  classes: { dims: [nn.batchDim, labelTimeDim], sparseDim: vocabDim },
};

export const defaultSearch = { classes: nn.beamSearch({ beamSize: 3 }) };

export class Model extends nn.Module {
  readonly transformer = new nn.Transformer(sourceDim, vocabDim, {
    modelDim: nn.FeatureDim("model", 8),
    numLayers: 2,
    numHeads: 2,
  });

  forward({ data, classes }: { data: nn.Tensor; classes: nn.Tensor | nn.SearchFunc }) {
    const { logits, labels } = this.transformer.forward(data, { axis: timeDim, target: classes });
    if (classes instanceof nn.Tensor) nn.crossEntropy(logits, classes).markAsLoss("ce");
    return { output: labels, logits };
  }
}
