// The primitives of the gated cells in simpler functions of nn, for a writer that has no such cell.
import * as nn from "../../nn";
import { type Algebra, gruStep, lstmStep, moved } from "../../nn/cells/equations";
import { walkInLoop } from "../../nn/cells/frame-walk";

export interface CellSettings extends nn.ZoneoutOptions {
  readonly axis: nn.Dim;
  readonly direction: 1 | -1;
  readonly gatesDim: nn.Dim;
  readonly outDim: nn.Dim;
}

const algebra: Algebra<nn.Tensor> = {
  add: (a, b) => a.add(b),
  sub: (a, b) => a.sub(b),
  mul: (a, b) => a.mul(b),
  sigmoid: nn.sigmoid,
  tanh: nn.tanh,
  clip: (x, limit) => nn.clip(x, { min: -limit, max: limit }),
};

function zoneout(previous: nn.Tensor, next: nn.Tensor, rate = 0): nn.Tensor {
  if (rate === 0) return next;
  const drawn = nn.cast(nn.randomUniform(next.dims).ge(rate), "float32");
  return moved(algebra, previous, next, nn.where(nn.trainFlag(), drawn, 1 - rate));
}

export function lstmByGates(inputs: readonly nn.Tensor[], settings: CellSettings): nn.Tensor[] {
  const [allGates, recWeight, firstH, firstC, ...weights] = inputs;
  const { gatesDim, outDim, cellDim = outDim, cellClip, useZoneoutOutput = true } = settings;
  const peepholes = settings.peepholes ? weights : [];
  return walkInLoop(allGates, [firstH, firstC], settings, (gates, [h, c]) => {
    const all = gates.add(nn.dot(h, recWeight, { reduce: outDim }));
    const sums = nn.split(all, { axis: gatesDim, outDims: [cellDim, cellDim, cellDim, cellDim] });
    const [shown, cell] = lstmStep(algebra, { sums, peepholes, cellClip }, c);
    const y = settings.cellDim
      ? nn.dot(shown, weights[weights.length - 1], { reduce: cellDim })
      : shown;
    const kept = zoneout(h, y, settings.outputZoneout);
    return [useZoneoutOutput ? kept : y, [kept, zoneout(c, cell, settings.cellZoneout)]];
  }).flat();
}

export function gruByGates(inputs: readonly nn.Tensor[], settings: CellSettings): nn.Tensor[] {
  const [allGates, recWeight, first, candidateWeight] = inputs;
  const { gatesDim, outDim } = settings;
  const pairDim = recWeight.dims[1];
  const recall = (h: nn.Tensor): nn.Tensor => nn.dot(h, candidateWeight, { reduce: outDim });
  return walkInLoop(allGates, [first], settings, (gates, [h]) => {
    const [pair, proposed] = nn.split(gates, { axis: gatesDim, outDims: [pairDim, outDim] });
    const opened = nn.sigmoid(pair.add(nn.dot(h, recWeight, { reduce: outDim })));
    const [reset, update] = nn.split(opened, { axis: pairDim, outDims: [outDim, outDim] });
    const y = gruStep(algebra, { reset, update, proposed, recall }, h);
    return [y, [y]];
  }).flat();
}
