// A search that does much of its work after the choice, and picks labels by a flag after its end.
import * as nn from "returnn-migrate/nn";

const time = nn.SpatialDim("time");
const input = nn.FeatureDim("input", 4);
const labels = nn.FeatureDim("labels", 4);
const axis = nn.singleStepDim;

export const externData = {
  data: { dims: [nn.batchDim, time, input] },
  classes: { dims: [nn.batchDim, nn.SpatialDim("label-time")], sparseDim: labels },
};
export const defaultSearch = { classes: nn.beamSearch({ beamSize: 3 }) };

export class Model extends nn.Module {
  embed = new nn.Embedding(labels, input);
  attention = new nn.CausalSelfAttention(input, { numHeads: 2 });
  output = new nn.Linear(input, labels);

  forward({ data, classes }: { data: nn.Tensor; classes: nn.Tensor | nn.SearchFunc }) {
    const loop = new nn.Loop({ target: classes, maxSteps: nn.length(time) });
    const mean = nn.reduce(data, { mode: "mean", axis: time });
    const initial = { attention: new nn.LayerState(), context: mean, coverage: nn.zeros([time]) };
    const [{ label, isNew }, steps] = loop.run(initial, (previous) => {
      const energy = nn.dot(previous.context, data, { reduce: input }).sub(previous.coverage);
      const weights = nn.softmax(energy, { axis: time });
      const attended = nn.dot(weights, data, { reduce: time });
      const logits = this.output.forward(attended.add(previous.context)).mul(3);
      const label = nn.choice(nn.logSoftmax(logits), { loop });
      const isNew = label.ne(loop.previousLabel({ initial: 1 }));
      loop.end(label.eq(0).and(loop.step.gt(0)));
      const query = this.embed.forward(label).add(attended).add(loop.unstack(data));
      const [context, attention] = this.attention.forward(query, {
        axis,
        state: previous.attention,
      });
      const state = { attention, context, coverage: previous.coverage.add(weights) };
      return { state, stack: { label, isNew } };
    });
    const [merged, mergedSteps] = new nn.MaskedComputation(isNew).pack(label, { axis: steps });
    return { mean, output: label, merged, decision: nn.decide(merged, mergedSteps)[0] };
  }
}
