// A search that computes other things than scoring does, so that the config needs a second net.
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

export const defaultSearch = { classes: nn.beamSearch({ beamSize: 4, maxSteps: 6 }) };

export class Model extends nn.Module {
  readonly encoder = new nn.Linear(inputDim, hiddenDim);
  readonly embed = new nn.Embedding(vocabDim, hiddenDim);
  readonly attention = new nn.CausalSelfAttention(hiddenDim, { numHeads: 2, bias: false });
  readonly positions = new nn.RelativePositionalEncoding(nn.FeatureDim("shift", 3), {
    clipping: 2,
  });

  forward({ data, classes }: { data: nn.Tensor; classes: nn.Tensor | nn.SearchFunc }) {
    const summary = nn.reduce(this.encoder.forward(data), { mode: "mean", axis: timeDim });
    const temperature = classes instanceof nn.Tensor ? 1 : 1.5;
    const loop = new nn.Loop({ target: classes, includeEos: true });
    const [{ logits, label }, axis] = loop.run(new nn.LayerState(), (previous) => {
      const x = this.embed.forward(loop.previousLabel({ initial: 1 })).add(summary);
      const step = { axis: loop.axis, state: previous, keyShift: this.positions };
      const [y, state] = this.attention.forward(x, step);
      const logits = nn.dot(y, this.embed.weight, { reduce: hiddenDim });
      const label = nn.choice(nn.logSoftmax(logits.div(temperature)), { loop });
      loop.end(label.eq(0));
      return { state, stack: { logits, label } };
    });
    if (classes instanceof nn.Tensor)
      nn.crossEntropy(logits, classes, { focalFactor: 2 }).markAsLoss("ce");
    return { output: nn.decide(label, axis)[0] };
  }
}
