// Cells that RETURNN has, and variants that must be spelled out gate by gate.
import * as nn from "returnn-migrate/nn";

const timeDim = nn.SpatialDim("time");
const inputDim = nn.FeatureDim("input", 4);
const hiddenDim = nn.FeatureDim("hidden", 6);

export const externData = { data: { dims: [nn.batchDim, timeDim, inputDim] } };

export class Model extends nn.Module {
  readonly gru = new nn.GRU(inputDim, hiddenDim);
  readonly zoneout = new nn.ZoneoutLSTM(inputDim, hiddenDim, {
    cellZoneout: 0.2,
    forgetBiasInit: 1,
  });
  readonly peephole = new nn.ZoneoutLSTM(inputDim, hiddenDim, {
    peepholes: true,
    cellClip: 0.4,
    outputZoneout: 0.1,
    cellDim: nn.FeatureDim("cell", 3),
  });
  readonly encoder = new nn.LSTM(inputDim, hiddenDim, { weightInit: nn.init.orthogonal() });
  readonly started = new nn.LSTM(inputDim, hiddenDim, { weightInit: nn.init.He() });
  readonly masked = new nn.GRU(inputDim, hiddenDim, {
    weightInit: nn.init.normal({ stddev: 0.1 }),
  });
  readonly stepped = new nn.GRU(hiddenDim, hiddenDim);

  forward({ data }: { data: nn.Tensor }) {
    const axis = timeDim;
    const [gru, { h }] = this.gru.forward(data, { axis, direction: -1 });
    const [zoneout] = this.zoneout.forward(data, { axis });
    const [peephole, { c }] = this.peephole.forward(data, { axis, direction: -1 });
    const [, encoded] = this.encoder.forward(data, { axis });
    const loop = new nn.Loop({ axis });
    const empty = new nn.LayerState();
    const initial = { started: encoded, masked: empty, stepped: empty, sum: h };
    const [stacked, , last] = loop.run(initial, (previous) => {
      const frame = loop.unstack(data);
      const step = { axis: nn.singleStepDim };
      const [y, started] = this.started.forward(frame, { ...step, state: previous.started });
      const isChosen = nn.gather(frame, { axis: inputDim, indices: 0 }).gt(0);
      const masked = new nn.MaskedComputation(isChosen).step(
        previous.masked,
        () => this.masked.forward(frame, { ...step, state: previous.masked })[1],
      );
      const input = y.add(nn.statePart(masked, "h"));
      const [z, stepped] = this.stepped.forward(input, { ...step, state: previous.stepped });
      nn.reduce(nn.square(z), { mode: "sum", axis: hiddenDim }).markAsLoss("energy", {
        scale: 0.5,
      });
      return { state: { started, masked, stepped, sum: previous.sum.mul(0.5).add(z) }, stack: z };
    });
    return { gru, zoneout, peephole, c, stacked, sum: last.sum };
  }
}
