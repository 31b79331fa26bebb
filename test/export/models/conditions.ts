// Both branches of a Cond, frames chosen by a mask, and what only training does.
import * as nn from "returnn-migrate/nn";

const timeDim = nn.SpatialDim("time");
const inputDim = nn.FeatureDim("input", 4);
const hiddenDim = nn.FeatureDim("hidden", 6);

export const externData = { data: { dims: [nn.batchDim, timeDim, inputDim] } };

export class Model extends nn.Module {
  readonly high = new nn.Linear(inputDim, hiddenDim);
  readonly low = new nn.Linear(inputDim, hiddenDim);
  readonly lstm = new nn.LSTM(inputDim, hiddenDim);

  forward({ data }: { data: nn.Tensor }) {
    const x = nn.specAugment(data);
    const isLong = nn.dimValue(timeDim).gt(10);
    const [taken, gate] = new nn.Cond(isLong).run(
      () => [nn.relu(this.high.forward(x)), nn.sigmoid(x)],
      () => [this.low.forward(x), x],
    );
    const other = new nn.Cond(isLong.not()).run(
      () => x.mul(2),
      () => x.sub(1),
    );
    const noisy = new nn.Cond(nn.isTraining()).run(
      () => x.add(nn.randomNormal(x.dims)),
      () => x,
    );
    const mask = nn.gather(data, { axis: inputDim, indices: 1 }).gt(0);
    const [packed, axis] = new nn.MaskedComputation(mask).pack(x);
    const unmasked = nn.unmask(this.lstm.forward(packed, { axis })[0], { mask });
    nn.square(taken.sub(unmasked)).markAsLoss("distance", { useNormalizedLoss: true });
    return { taken, gate, other, noisy, packed, unmasked };
  }
}
