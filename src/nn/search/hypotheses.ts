// What can be done with the result of a search.
import * as kernels from "../../backend";
import { tf } from "../../backend";
import { type BeamDim, beamOf, toBeam } from "../core/beam";
import { NnError } from "../core/context";
import { batchDim, type Dim, SpatialDim } from "../core/dim";
import type { HostInts } from "../core/host";
import { interceptable } from "../core/intercept";
import { sizesOf } from "../core/layout";
import { dimWithLengths } from "../core/new-dims";
import { composite, primitive, wrap } from "../core/primitive";
import type { Tensor } from "../core/tensor";
import { cast, exp } from "../math/elementwise";
import { reduce } from "../math/reduce";
import { gather, gatherFromBeam } from "../sequence/gather";
import { fromHostInts, length, rangeOverDim, toHostInts } from "../sources/creation";
import { stopGradient } from "../training/gradient-flow";
import type { SearchFunc } from "./pruning";

function requireBeam(x: Tensor, caller: string): BeamDim {
  const beam = interceptable("requireBeam", [caller], () => beamOf(x));
  if (!beam) throw new NnError(`${x} has no beam: it does not come from a search`);
  return beam;
}

/** For each result of `decide`, how to get the score of the hypothesis that it is. */
const decidedScores = new WeakMap<Tensor, () => Tensor>();

/** Whether `beamScores` takes it. */
export function hasScores(x: Tensor): boolean {
  return beamOf(x) !== undefined || decidedScores.has(x);
}

/** The score of each hypothesis of `x`, over the batch and the beam; after `decide`, of the best. */
export function beamScores(source: Tensor): Tensor {
  const decided = decidedScores.get(source);
  return decided
    ? composite("beamScores", [source], decided)
    : scoresOf(source, requireBeam(source, "beamScores"));
}

function scoresOf(source: Tensor, beam: BeamDim): Tensor {
  return primitive("beamScores", [source], {}, () => {
    const dims = [batchDim, beam];
    const { tracked, scores } = beam;
    const raw = tracked && !tracked.isDisposed ? tracked : tf.tensor1d(scores);
    return wrap(kernels.reshape(raw, sizesOf(dims)), dims);
  });
}

/** For each hypothesis of `x`, its predecessor's index in the previous beam. */
export function beamSources(source: Tensor): Tensor {
  const beam = requireBeam(source, "beamSources");
  return composite("beamSources", [source], () => fromHostInts(beam.ints(beam.sources)));
}

/** Makes the hypotheses an axis like any other, which no later choice reorders. */
export function splitBeam(source: Tensor, { outDim }: { outDim?: Dim } = {}): Tensor {
  const beam = requireBeam(source, "splitBeam");
  const dim = outDim ?? SpatialDim("hypotheses", beam.size);
  return primitive("splitBeam", [source], { outDim: dim }, (x) => {
    const ragged = x.dims.find((own) => own.extent?.lengths?.dims.includes(beam));
    if (ragged) throw new NnError(`the lengths of ${ragged} differ between hypotheses`);
    return wrap(
      kernels.reshape(x.raw, x.shape),
      x.dims.map((own) => (own === beam ? dim : own)),
      x.sparseDim,
    );
  });
}

const decidedDims = new WeakMap<HostInts, Map<boolean, Dim>>();

/** The best hypothesis, and the dim with its lengths. Without a beam, `x` and `axis` themselves. */
export function decide(x: Tensor): Tensor;
export function decide(
  x: Tensor,
  axis: Dim,
  options?: { lengthNormalization?: boolean },
): [Tensor, Dim];
export function decide(
  x: Tensor,
  axis?: Dim,
  { lengthNormalization = false } = {},
): Tensor | [Tensor, Dim] {
  const beam = beamOf(x);
  if (!beam)
    return interceptable("decide", [x, axis, lengthNormalization], () => (axis ? [x, axis] : x));
  const scoresFor = (like: Tensor): Tensor =>
    axis && lengthNormalization ? scoresOf(like, beam).div(length(axis)) : scoresOf(like, beam);
  const [y, dim] = composite("decide", [x], (): [Tensor, Dim | undefined] => {
    const best = reduce(scoresFor(x), { mode: "argMax", axis: beam });
    const picked = gatherFromBeam(x, best);
    const lengths = axis?.extent?.lengths;
    if (!axis || !lengths?.dims.some(({ kind }) => kind === "beam")) return [picked, axis];
    const known = decidedDims.get(lengths) ?? new Map<boolean, Dim>();
    const bestLengths = toHostInts(gatherFromBeam(toBeam(length(axis), beam), best));
    const own = known.get(lengthNormalization) ?? dimWithLengths(axis.name, bestLengths);
    decidedDims.set(lengths, known.set(lengthNormalization, own));
    return [gather(picked, { axis, indices: rangeOverDim(own) }), own];
  });
  decidedScores.set(y, () => {
    const scores = scoresFor(y);
    return gatherFromBeam(scores, reduce(scores, { mode: "argMax", axis: beam }));
  });
  return dim ? [y, dim] : y;
}

/** The variants of `expectedLoss`, as in RETURNN's loss of that name. */
export interface ExpectedLossOptions {
  /** Whether the probabilities are scaled to sum to one in the beam, and that has a gradient. */
  readonly normalization?: "none" | "constant" | "differentiable";
  /** Whether the beam's mean loss is subtracted: from the result, or only for its gradient. */
  readonly baseline?: "none" | "loss" | "gradient";
  readonly divideByBeamSize?: boolean;
}

/** For each sequence, the losses of its hypotheses weighted by their probabilities. */
export function expectedLoss(losses: Tensor, options: ExpectedLossOptions = {}): Tensor {
  const { normalization = "constant", baseline = "loss", divideByBeamSize = true } = options;
  const axis = requireBeam(losses, "expectedLoss");
  return composite("expectedLoss", [losses], () => {
    const scores = beamScores(losses);
    const total = reduce(scores, { mode: "logSumExp", axis });
    const shift = { none: 0, constant: stopGradient(total), differentiable: total }[normalization];
    const weights = exp(scores.sub(shift));
    const values = cast(losses, "float32");
    const mean = stopGradient(reduce(values, { mode: "mean", axis }));
    const expected = (x: Tensor): Tensor => reduce(x.mul(weights), { mode: "sum", axis });
    const own = expected(baseline === "none" ? values : values.sub(mean));
    const loss = baseline === "gradient" ? own.add(stopGradient(expected(mean))) : own;
    return divideByBeamSize ? loss.div(axis.size) : loss;
  });
}

/** The outputs that `compute` gives if `target` is a search, and none if it is the targets. */
export function onlyInSearch<Outputs extends object>(
  target: Tensor | SearchFunc,
  compute: () => Outputs,
): Partial<Outputs> {
  return typeof target === "function" ? interceptable("onlyInSearch", [], compute) : {};
}
