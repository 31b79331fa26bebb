// The primitives of nn/alignment/ as loops over the frames, for a writer that has no such operators.
import type { Topology } from "../../backend/alignment";
import * as nn from "../../nn";

export interface PathSettings extends Topology {
  readonly axis: nn.Dim;
  readonly targetAxis: nn.Dim;
}

/** The labels with a blank before, between and after, and each frame's score for those. */
interface Lattice {
  readonly axis: nn.Dim;
  readonly stateDim: nn.Dim;
  readonly states: nn.Tensor;
  readonly scores: nn.Tensor;
  readonly mergeRepeated: boolean;
}

type Join = (a: nn.Tensor, b: nn.Tensor) => nn.Tensor;

function latticeOf([logProbs, targets]: readonly nn.Tensor[], settings: PathSettings): Lattice {
  const { axis, targetAxis, blank, mergeRepeated } = settings;
  const stateDim = targetAxis.mul(2).add(1);
  const places = nn.rangeOverDim(stateDim);
  const [padded, paddedDim] = nn.pad(targets, { axis: targetAxis, right: 1, value: blank });
  const labels = nn.gather(padded, { axis: paddedDim, indices: places.floorDiv(2) });
  const states = nn.where(places.mod(2).eq(0), blank, labels);
  const scores = nn.gather(logProbs, { axis: logProbs.featureDim, indices: states });
  return { axis, stateDim, states, scores, mergeRepeated };
}

/** For each state, the score in `row` of staying in it, of the state before, and of skipping a blank. */
function origins(row: nn.Tensor, { stateDim: axis, states, mergeRepeated }: Lattice): nn.Tensor[] {
  const isBlank = nn.rangeOverDim(axis).mod(2).eq(0);
  const isRepeated = states.eq(nn.shift(states, { axis, amount: 2 })).and(mergeRepeated);
  const before = (amount: number): nn.Tensor =>
    nn.shift(row, { axis, amount, padValue: -Infinity });
  return [
    mergeRepeated ? row : nn.where(isBlank, row, -Infinity),
    before(1),
    nn.where(isBlank.or(isRepeated), -Infinity, before(2)),
  ];
}

/** For each frame and state the score of reaching it, with that frame's own; and that of whole paths. */
function trellis(lattice: Lattice, join: Join): [rows: nn.Tensor, total: nn.Tensor] {
  const { axis, stateDim, scores } = lattice;
  const zeros = nn.zeros(scores.dims.filter((dim) => !dim.equals(axis)));
  const first = nn.where(nn.rangeOverDim(stateDim).lt(2), zeros, -Infinity);
  const loop = new nn.Loop({ axis });
  const [rows, , last] = loop.run(first, (arrivals) => {
    const row = arrivals.add(loop.unstack(scores));
    return { state: origins(row, lattice).reduce((a, b) => join(a, b)), stack: row };
  });
  return [rows, nn.lastFrame(last, { axis: stateDim })];
}

export function ctcLossByFrames(
  inputs: readonly nn.Tensor[],
  settings: PathSettings & { readonly zeroInfinity: boolean },
): nn.Tensor {
  const loss = trellis(latticeOf(inputs, settings), nn.logAddExp)[1].neg();
  return settings.zeroInfinity ? nn.where(nn.isInf(loss), 0, loss) : loss;
}

/** Ties go as in `bestPath` of the back end. */
export function bestPathByFrames(inputs: readonly nn.Tensor[], settings: PathSettings): nn.Tensor {
  const lattice = latticeOf(inputs, settings);
  const { axis, stateDim, states } = lattice;
  const [rows, total] = trellis(lattice, nn.maximum);
  const [stay, step, skip] = origins(nn.shiftRight(rows, { axis }), lattice);
  const moves = nn.where(skip.gt(nn.maximum(stay, step)), 2, nn.cast(step.gt(stay), "int32"));
  const lastLabel = nn.maximum(nn.length(stateDim).sub(2), 0);
  const onLabel = nn.gather(nn.lastFrame(rows, { axis }), { axis: stateDim, indices: lastLabel });
  const end = lastLabel.add(nn.cast(total.gt(onLabel), "int32"));
  const backwards = nn.reverse(moves, { axis });
  const loop = new nn.Loop({ axis });
  const [visited] = loop.run(end, (state) => {
    const move = nn.gather(loop.unstack(backwards), { axis: stateDim, indices: state });
    return { state: nn.maximum(state.sub(move), 0), stack: state };
  });
  const path = nn.gather(states, { axis: stateDim, indices: nn.reverse(visited, { axis }) });
  return nn.maskPadding(nn.where(total.eq(-Infinity), -1, path), { axis });
}

export function softAlignByFrames(inputs: readonly nn.Tensor[], settings: PathSettings): nn.Tensor {
  const lattice = latticeOf(inputs, settings);
  const { axis, stateDim, scores } = lattice;
  const turned = (x: nn.Tensor): nn.Tensor =>
    nn.reverse(nn.reverse(x, { axis }), { axis: stateDim });
  const states = nn.reverse(lattice.states, { axis: stateDim });
  const [forward, total] = trellis(lattice, nn.logAddExp);
  const [backward] = trellis({ ...lattice, states, scores: turned(scores) }, nn.logAddExp);
  const twiceCounted = forward.add(turned(backward));
  const shares = nn.where(
    twiceCounted.gt(-Infinity),
    nn.exp(twiceCounted.sub(scores).sub(total)),
    0,
  );
  const places = { indices: lattice.states, axis: stateDim, outDim: inputs[0].featureDim };
  return nn.maskPadding(nn.scatter(shares, places), { axis });
}

export function editDistanceByFrames(
  [left, right]: readonly nn.Tensor[],
  { axis, targetAxis }: Pick<PathSettings, "axis" | "targetAxis">,
): nn.Tensor {
  const rowDim = targetAxis.add(1);
  const others = (x: nn.Tensor, dim: nn.Dim): nn.Tensor =>
    nn.zeros(
      x.dims.filter((own) => !own.equals(dim)),
      { dtype: "int32" },
    );
  const first = nn.rangeOverDim(rowDim).add(others(left, axis)).add(others(right, targetAxis));
  const loop = new nn.Loop({ axis });
  const [, , last] = loop.run(first, (row) => ({
    state: nn.editDistanceRow(loop.unstack(left), right, { state: new nn.LayerState({ row }) })[0],
    stack: {},
  }));
  return nn.lastFrame(last, { axis: rowDim });
}
