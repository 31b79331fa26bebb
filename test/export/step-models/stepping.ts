// Each kind of loop and condition, as one output.
import * as nn from "returnn-migrate/nn";

const time = nn.SpatialDim("time");
const input = nn.FeatureDim("input", 4);
const labelTime = nn.SpatialDim("label-time");
const labels = nn.FeatureDim("labels", 5);
const axis = nn.singleStepDim;

export const externData = {
  data: { dims: [nn.batchDim, time, input] },
  classes: { dims: [nn.batchDim, labelTime], sparseDim: labels },
};

const firstOf = (x: nn.Tensor) => nn.gather(x, { axis: input, indices: 0 });

function untilLarge(data: nn.Tensor, includeEos: boolean, maxSteps: number | nn.Tensor) {
  const loop = new nn.Loop({ includeEos, maxSteps });
  const [sums, , last] = loop.run(nn.constant(0), (previous) => {
    const sum = previous.add(nn.abs(firstOf(loop.unstack(data))));
    loop.end(sum.gt(3));
    return { state: sum, stack: sum };
  });
  return [sums, last];
}

function sumsOver(x: nn.Tensor, over: nn.Dim) {
  const loop = new nn.Loop({ axis: over });
  const [sums, , last] = loop.run(nn.constant(1), (previous) => {
    const sum = previous.mul(0.5).add(loop.unstack(x, { axis: over }));
    return { state: sum, stack: sum };
  });
  return [sums, last];
}

/** Its empty state is not zero. */
function fromOnes(data: nn.Tensor) {
  const loop = new nn.Loop({ axis: time });
  return loop.run(new nn.LayerState(), ({ product = nn.ones([input]) }) => {
    const stack = nn.tanh(product.mul(loop.unstack(data).add(2)));
    return { state: new nn.LayerState({ product: stack }), stack };
  })[0];
}

export class Model extends nn.Module {
  attention = new nn.CausalSelfAttention(input, { numHeads: 2 });
  cell = new nn.LSTM(input, input);
  embed = new nn.Embedding(labels, input);

  forward({ data, classes }: { data: nn.Tensor; classes: nn.Tensor }) {
    const [withEnd, lastWithEnd] = untilLarge(data, true, 8);
    const [withoutEnd, lastWithoutEnd] = untilLarge(data, false, nn.length(time).floorDiv(4));
    const [overFeatures] = sumsOver(data, input);
    const never = new nn.MaskedComputation(firstOf(data).gt(2));
    const [noFrames, lastOfNoFrames] = sumsOver(...never.pack(data));
    const isLong = nn.dimValue(time).gt(30);
    return {
      ...{ withEnd, lastWithEnd, withoutEnd, lastWithoutEnd, overFeatures, noFrames },
      lastOfNoFrames,
      branch: new nn.Cond(isLong).run(
        () => sumsOver(data, time)[0],
        () => nn.tanh(data),
      ),
      ...this.masked(data),
      fromOnes: fromOnes(data),
      nested: this.nested(data),
      parallel: this.scored(classes, true),
      scored: this.scored(classes, false),
    };
  }

  masked(data: nn.Tensor) {
    const loop = new nn.Loop({ axis: time });
    const initial = { attention: new nn.LayerState(), cell: new nn.LayerState() };
    const [masked, , last] = loop.run(initial, (previous) => {
      const frame = loop.unstack(data);
      const [attended, attention] = this.attention.forward(frame, {
        axis,
        state: previous.attention,
      });
      const [y, cell] = this.cell.forward(attended, { axis, state: previous.cell });
      return {
        state: nn.whereState(firstOf(frame).gt(0), { attention, cell }, previous),
        stack: y,
      };
    });
    return { masked, lastCell: nn.statePart(last.cell, "c") };
  }

  nested(data: nn.Tensor) {
    const loop = new nn.Loop({ axis: time });
    return loop.run(undefined, () => {
      const [, last] = sumsOver(loop.unstack(data).add(nn.cast(loop.step, "float32")), input);
      return { state: undefined, stack: last };
    })[0];
  }

  scored(classes: nn.Tensor, parallel: boolean) {
    const loop = new nn.Loop({ target: classes, parallel });
    return loop.run(new nn.LayerState(), (previous) => {
      const embedded = this.embed.forward(loop.previousLabel({ initial: 3 }));
      const [stack, state] = this.attention.forward(embedded, { axis: loop.axis, state: previous });
      return { state, stack };
    })[0];
  }
}
