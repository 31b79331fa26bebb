import { BeamDim, beamOf, intsToBeam, newestBeam, toBeam } from "./core/beam";
import { tf } from "../backend";
import { NnError } from "./core/context";
import { batchDim, type Dim } from "./core/dim";
import { broadcastInts, type HostInts, scalarInts } from "./core/host";
import { expanded, sizesOf } from "./core/layout";
import { dimWithLengths } from "./core/new-dims";
import { composite, primitive, wrap } from "./core/primitive";
import type { Tensor } from "./core/tensor";
import { length, rangeOverDim, toHostInts } from "./creation";
import { gatherFromBeam, gather } from "./gather";
import type { Loop } from "./loop";
import { reduce } from "./reduce";

export interface SearchSettings {
  /** 12 by default. */
  readonly beamSize?: number;
  /** Compares ended and running hypotheses by their score per step; true by default. */
  readonly lengthNormalization?: boolean;
  readonly lengthNormalizationExponent?: number;
  /** Factors on the step's log probabilities and on the scores so far. */
  readonly probScale?: number;
  readonly baseScoreScale?: number;
}

/** What a search chooses from in one step. */
export interface Candidates {
  readonly step: number;
  readonly batchSize: number;
  /** Over [batch, hypothesis, label]. */
  readonly logProbs: Float32Array;
  /** Over [batch, hypothesis]. */
  readonly scores: Float32Array;
  readonly ended: Int32Array;
  /** Those that the model gave to `nn.choice`. */
  readonly settings: SearchSettings;
}

/** The hypotheses that go on, each array over [batch, beam]. */
export interface Survivors {
  readonly beamSize: number;
  readonly sources: Int32Array;
  readonly labels: Int32Array;
  readonly scores: Float32Array;
  /** Whether the final scores are divided by the number of steps. */
  readonly lengthNormalization: boolean;
}

/** Given to a model in place of its targets, it makes the model decode. */
export interface SearchFunc {
  (candidates: Candidates): Survivors;
  /** Replaces the loop's own limit. */
  readonly maxSteps?: number;
}

/** RETURNN's beam search. Settings given here win over those that the model gives `nn.choice`. */
export function beamSearch(
  options: SearchSettings & { readonly maxSteps?: number } = {},
): SearchFunc {
  const given = Object.fromEntries(
    Object.entries(options).filter(([, value]) => value !== undefined),
  );
  const search = (candidates: Candidates): Survivors =>
    prune(candidates, { ...candidates.settings, ...given });
  return Object.assign(search, { maxSteps: options.maxSteps });
}

/** An ended hypothesis goes on with label 0 at no cost; other labels get this score. */
const excluded = Math.fround(-1e30);

function prune(candidates: Candidates, settings: SearchSettings): Survivors {
  const { step, batchSize, logProbs, ended } = candidates;
  const { beamSize = 12, lengthNormalization = true, lengthNormalizationExponent = 1 } = settings;
  const { probScale = 1, baseScoreScale = 1 } = settings;
  if (!Number.isInteger(beamSize) || beamSize < 1) {
    throw new NnError(`the beam size must be a whole number from 1, not ${beamSize}`);
  }
  const width = candidates.scores.length / batchSize;
  const labelCount = logProbs.length / candidates.scores.length;
  const scores = new Float32Array(batchSize * beamSize).fill(-Infinity);
  const picks = new Int32Array(batchSize * beamSize);
  // Stretching an ended score by one step keeps its average per step.
  const stretch = lengthNormalization ? ((step + 1) / step) ** lengthNormalizationExponent : 1;
  for (let sequence = 0; sequence < batchSize; sequence++) {
    const range = [sequence * beamSize, (sequence + 1) * beamSize] as const;
    const [best, bestPicks] = [scores.subarray(...range), picks.subarray(...range)];
    let filled = 0;
    for (let source = 0; source < width; source++) {
      const row = sequence * width + source;
      const base = Math.fround(
        candidates.scores[row] * (ended[row] ? stretch : 1) * baseScoreScale,
      );
      for (let label = 0; label < labelCount; label++) {
        const logProb = ended[row] ? label && excluded : logProbs[row * labelCount + label];
        const score = Math.fround(base + Math.fround(logProb * probScale));
        if (Number.isNaN(score)) throw new NnError(`a score is NaN in search step ${step}`);
        if (filled === beamSize && score <= best[beamSize - 1]) continue;
        let place = filled < beamSize ? filled++ : beamSize - 1;
        for (; place > 0 && best[place - 1] < score; place--) {
          best[place] = best[place - 1];
          bestPicks[place] = bestPicks[place - 1];
        }
        best[place] = score;
        bestPicks[place] = source * labelCount + label;
      }
    }
  }
  const sources = picks.map((pick) => Math.floor(pick / labelCount));
  const labels = picks.map((pick) => pick % labelCount);
  return { beamSize, sources, labels, scores, lengthNormalization };
}

export interface ChoiceOptions extends SearchSettings {
  readonly loop?: Loop;
  /** By default the loop's. A second choice in a step names its own targets here. */
  readonly target?: Tensor | SearchFunc;
  /** The labels; by default the feature dim. */
  readonly axis?: Dim;
}

/** The next label: the target's when scoring, and the best ones on a new beam in a search. */
export function choice(logProbs: Tensor, options: ChoiceOptions): Tensor {
  const { loop, target: ownTarget, axis: ownAxis, ...settings } = options;
  const target = typeof loop?.target === "function" ? loop.target : (ownTarget ?? loop?.target);
  if (!target) throw new NnError("choice needs targets to score, or nn.beamSearch() to decode");
  if (typeof target !== "function") return loop ? loop.unstack(target) : target;
  const axis = ownAxis ?? logProbs.featureDim;
  const progress = loop?.progress;
  const chosen = primitive("choice", [logProbs], { ...settings, axis }, (x) => {
    const parent = newestBeam([progress?.beam, beamOf(x)]);
    const rows = parent ? [batchDim, parent] : [batchDim];
    const ended = intsToBeam(progress?.ended() ?? scalarInts(0), parent);
    const survivors = target({
      step: progress?.step ?? 0,
      batchSize: batchDim.size,
      logProbs: expanded(toBeam(x, parent), [...rows, axis]).dataSync<"float32">(),
      scores: parent?.scores ?? new Float32Array(batchDim.size),
      ended: broadcastInts(ended, rows, sizesOf(rows)),
      settings,
    });
    const beam = new BeamDim(survivors.beamSize, parent, survivors.sources, survivors.scores);
    progress?.enterBeam(beam, survivors.lengthNormalization);
    const dims = [batchDim, beam];
    return wrap(tf.tensor(survivors.labels, sizesOf(dims), "int32"), dims, axis);
  });
  if (!ownTarget) loop?.remember(chosen);
  return chosen;
}

/** The score of each hypothesis of `x`, over the batch and the beam. */
export function beamScores(source: Tensor): Tensor {
  const beam = beamOf(source);
  if (!beam) throw new NnError(`${source} has no beam: it does not come from a search`);
  return primitive("beamScores", [source], {}, () => {
    const dims = [batchDim, beam];
    return wrap(tf.tensor(beam.scores, sizesOf(dims), "float32"), dims);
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
  if (!beam) return axis ? [x, axis] : x;
  return composite("decide", [x], () => {
    const scores = axis && lengthNormalization ? beamScores(x).div(length(axis)) : beamScores(x);
    const best = reduce(scores, { mode: "argMax", axis: beam });
    const y = gatherFromBeam(x, best);
    const lengths = axis?.extent?.lengths;
    if (!axis) return y;
    if (!lengths?.dims.some((dim) => dim.kind === "beam")) return [y, axis];
    const known = decidedDims.get(lengths) ?? new Map<boolean, Dim>();
    const bestLengths = toHostInts(gatherFromBeam(toBeam(length(axis), beam), best));
    const dim = known.get(lengthNormalization) ?? dimWithLengths(axis.name, bestLengths);
    decidedDims.set(lengths, known.set(lengthNormalization, dim));
    return [gather(y, { axis, indices: rangeOverDim(dim) }), dim];
  });
}
