import * as nn from "returnn-migrate/nn";

const time = nn.SpatialDim("time");
const input = nn.FeatureDim("input", 3);

export const externData = { data: { dims: [nn.batchDim, time, input] } };

export class Model extends nn.Module {
  readonly linear = new nn.Linear(input, input);

  forward({ data }: { data: nn.Tensor }) {
    const x = this.linear.forward(data);
    const [cut, cutTime] = nn.withLengths(x, { axis: time, lengths: nn.length(time).sub(3) });
    const signs = nn.reduce(nn.cast(data.gt(0), "int32"), { mode: "sum", axis: input });
    const [repeated] = nn.repeat(x, { axis: time, repetitions: signs });
    return {
      cutLast: nn.lastFrame(cut, { axis: cutTime }),
      cutMean: nn.reduce(cut, { mode: "mean", axis: cutTime }),
      repeated,
      labels: nn.where(signs.gt(1), nn.reduce(x, { mode: "argMax", axis: input }), 2),
      overTime: nn.reduce(x.mul(2), { mode: "prod", axis: time }),
      withZeros: nn.reduce(nn.where(x.gt(0.5), 0, x), { mode: "prod", axis: input }),
    };
  }
}
