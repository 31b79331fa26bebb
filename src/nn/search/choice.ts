import * as kernels from "../../backend";
import { tf } from "../../backend";
import { mergeDims } from "../axes/shape";
import { BeamDim, beamOf, intsToBeam, newestBeam, toBeam } from "../core/beam";
import { NnError } from "../core/context";
import { batchDim, type Dim, FeatureDim, SpatialDim } from "../core/dim";
import { isRecordingGradients } from "../core/frames";
import { hold } from "../core/held";
import { broadcastInts, scalarInts } from "../core/host";
import { interceptable } from "../core/intercept";
import { expanded, sizesOf } from "../core/layout";
import { composite, primitive, wrap } from "../core/primitive";
import { Tensor } from "../core/tensor";
import type { Loop } from "../loop/loop";
import { cast, where } from "../math/elementwise";
import { gather } from "../sequence/gather";
import { topK } from "../sequence/selection";
import { constant, rangeOverDim } from "../sources/creation";
import {
  afterEnd,
  type Candidates,
  type SearchFunc,
  type SearchSettings,
  type Survivors,
} from "./pruning";

export type { SearchFunc };

/** The loop that a `choice` belongs to, and the settings that it searches with. */
export interface ChoiceOptions extends SearchSettings {
  readonly loop?: Loop;
  /** By default the loop's. A second choice in a step names its own targets here. */
  readonly target?: Tensor | SearchFunc;
  /** The labels; by default the feature dim. */
  readonly axis?: Dim;
  /** For `cheating`: this step's target. By default that of the search's `targets`. */
  readonly gold?: Tensor;
  /** Gives all candidates' scores, in place of the sum of `scores` and `logProbs`. */
  readonly combine?: Combine;
}

/** The hypotheses are a plain dim here, of size 1 in the first step. */
type Combine = (
  hypotheses: Dim,
  logProbs: Tensor,
  scores: Tensor,
  ended: Tensor,
  step: Tensor,
) => Tensor;

/**
 * Chooses the next label, as RETURNN's `choice` layer does: the target's when scoring, and the
 * best ones on a new beam dim in a search.
 */
export function choice(logProbs: Tensor, options: ChoiceOptions): Tensor {
  return interceptable("choice", [logProbs, options], () => choose(logProbs, options));
}

function choose(logProbs: Tensor, options: ChoiceOptions): Tensor {
  const { loop, target: ownTarget, axis: ownAxis, gold: ownGold, combine, ...settings } = options;
  const overrules = typeof loop?.target === "function" && typeof ownTarget !== "function";
  const target = overrules ? loop.target : (ownTarget ?? loop?.target);
  if (!target) throw new NnError("choice needs targets to score, or nn.beamSearch() to decode");
  if (typeof target !== "function") return loop ? loop.unstack(target) : target;
  const axis = ownAxis ?? logProbs.featureDim;
  const gold = settings.cheating && (ownGold ?? (target.targets && loop?.endWith(target.targets)));
  const chosen = extendBeam(logProbs, { loop, axis, settings, gold, combine }, target);
  if (!ownTarget) loop?.remember(chosen);
  return chosen;
}

/** `label` itself. In a search, its log probability is added to each hypothesis's score. */
export function forceChoice(
  logProbs: Tensor,
  label: Tensor,
  options: Pick<ChoiceOptions, "loop" | "axis" | "baseScoreScale"> = {},
): Tensor {
  const { loop, axis = logProbs.featureDim, baseScoreScale = 1 } = options;
  const beam = interceptable("forceChoice", [], () =>
    newestBeam([loop?.isSearching ? loop.progress.beam : undefined, beamOf(logProbs)]),
  );
  if (!beam) return label;
  const force = ({ logProbs: values, scores: before, ended }: Candidates): Survivors => {
    const labels = Int32Array.from(
      composite("forceChoice", [label], () =>
        expanded(toBeam(label, beam), [batchDim, beam]).dataSync(),
      ),
    );
    const count = values.length / before.length;
    const scores = before.map((score, row) => {
      const logProb = ended[row] ? labels[row] && afterEnd : values[row * count + labels[row]];
      return Math.fround(score * baseScoreScale) + logProb;
    });
    const factors = {
      base: before.map(() => baseScoreScale),
      step: before.map((_, row) => 1 - ended[row]),
    };
    const sources = labels.map((_, row) => row % beam.size);
    return { beamSize: beam.size, sources, labels, scores, lengthNormalization: false, factors };
  };
  return extendBeam(logProbs, { loop, axis, settings: {} }, force);
}

interface BeamStep {
  readonly loop: Loop | undefined;
  readonly axis: Dim;
  readonly settings: SearchSettings;
  readonly gold?: Tensor;
  readonly combine?: Combine;
}

function extendBeam(
  logProbs: Tensor,
  { loop, axis, settings, gold, combine }: BeamStep,
  search: SearchFunc,
): Tensor {
  const progress = loop?.progress;
  return primitive("choice", [logProbs], { ...settings, axis }, (x) => {
    const parent = newestBeam([progress?.beam, beamOf(x)]);
    const rows = parent ? [batchDim, parent] : [batchDim];
    const ended = broadcastInts(
      intsToBeam(progress?.ended() ?? scalarInts(0), parent),
      rows,
      sizesOf(rows),
    );
    const candidates = expanded(toBeam(x, parent), [...rows, axis]);
    const step = progress?.step ?? 0;
    let combined: tf.Tensor | undefined;
    const combineWith =
      (own: Combine) =>
      (factors: Float32Array): Float32Array => {
        combined = combinedScores(own, { candidates, axis, parent, ended, step, factors });
        return combined.dataSync<"float32">();
      };
    const survivors = search({
      step,
      batchSize: batchDim.size,
      logProbs: candidates.dataSync<"float32">(),
      scores: parent?.scores ?? new Float32Array(batchDim.size),
      ended,
      settings,
      combine: combine && combineWith(combine),
      gold: gold && {
        labels: expanded(gold, [batchDim]).dataSync(),
        follows: goldFollowers(parent),
      },
    });
    const beam = new BeamDim(survivors.beamSize, parent, survivors.sources, survivors.scores);
    beam.cheats = gold !== undefined;
    if (isRecordingGradients())
      beam.tracked = trackScores(combined ?? candidates, survivors, parent, !!combined);
    progress?.enterBeam(beam, survivors.lengthNormalization);
    const dims = [batchDim, beam];
    return wrap(
      tf.tensor(survivors.labels, sizesOf(dims), "int32"),
      dims,
      axis.isStatic ? axis : undefined,
    );
  });
}

interface Uncombined {
  readonly candidates: tf.Tensor;
  readonly axis: Dim;
  readonly parent: BeamDim | undefined;
  readonly ended: Int32Array;
  readonly step: number;
  readonly factors: Float32Array;
}

function combinedScores(
  combine: Combine,
  { candidates, axis, parent, ...given }: Uncombined,
): tf.Tensor {
  const hypotheses = SpatialDim("hypotheses", parent?.size ?? 1);
  const [rows, all] = [
    [batchDim, hypotheses],
    [batchDim, hypotheses, axis],
  ];
  const over = (dims: Dim[], raw: tf.Tensor): Tensor =>
    wrap(kernels.reshape(raw, sizesOf(dims)), dims);
  const ended = over(rows, tf.tensor1d(given.ended, "int32")).ne(0);
  const soFar = parent?.tracked ?? tf.tensor1d(parent?.scores ?? new Float32Array(batchDim.size));
  const scores = over(rows, soFar).mul(over(rows, tf.tensor1d(given.factors)));
  const afterEnds = cast(rangeOverDim(axis).ne(0), "float32").mul(afterEnd);
  const logProbs = where(ended, afterEnds, over(all, candidates));
  const step = constant(given.step, [], { dtype: "int32" });
  return expanded(combine(hypotheses, logProbs, scores, ended, step), all);
}

/** The target's hypothesis is the last one, or after an honest choice a child of that. */
export function goldFollowers(parent: BeamDim | undefined): Int32Array {
  if (!parent) return new Int32Array(batchDim.size).fill(1);
  const { sources, size, cheats } = parent;
  const last = sources.reduce((most, source) => Math.max(most, source));
  return sources.map((source, row) => Number(cheats ? row % size === size - 1 : source === last));
}

/** The new scores once more, computed so that a loss can take their gradient. */
function trackScores(
  logProbs: tf.Tensor,
  survivors: Survivors,
  parent: BeamDim | undefined,
  isCombined: boolean,
): tf.Tensor | undefined {
  const { beamSize, sources, labels, scores } = survivors;
  const factors = isCombined
    ? { base: scores.map(() => 0), step: scores.map(() => 1) }
    : survivors.factors;
  if (!factors) return undefined;
  const labelCount = logProbs.shape[logProbs.rank - 1];
  const rows = sources.map(
    (source, at) => Math.floor(at / beamSize) * (parent?.size ?? 1) + source,
  );
  const isPossible = (at: number): boolean => scores[at] > afterEnd / 2;
  const term = (values: tf.Tensor, indices: Int32Array, weights: Float32Array): tf.Tensor => {
    const picked = kernels.gather(
      kernels.reshape(values, [values.size]),
      tf.tensor1d(indices, "int32"),
      0,
    );
    const counts = tf.tensor1d(
      Array.from(weights, (weight, at) => weight !== 0 && isPossible(at)),
      "bool",
    );
    return kernels.binary("mul", kernels.where(counts, picked, tf.scalar(0)), tf.tensor1d(weights));
  };
  const own = term(
    logProbs,
    rows.map((row, at) => row * labelCount + labels[at]),
    factors.step,
  );
  const sum = parent?.tracked
    ? kernels.binary("add", own, term(parent.tracked, rows, factors.base))
    : own;
  const change = kernels.binary("sub", sum, kernels.stopGradient(sum));
  return hold(kernels.binary("add", tf.tensor1d(scores), change));
}

/** For one choice from several sources: the sums of each one's `kept` best log probabilities. */
export function jointScores(
  sources: readonly Tensor[],
  { kept }: { kept: readonly number[] },
): Tensor {
  return composite("jointScores", sources, () => {
    const best = sources.map((source, index) => topK(source, { k: kept[index] }));
    const sums = best.map(([values]) => values).reduce((sum, values) => sum.add(values));
    const outDim = FeatureDim(
      "joint",
      kept.reduce((product, count) => product * count),
    );
    return mergeDims(sums, { dims: best.map(([, , dim]) => dim), outDim })[0];
  });
}

/** Which source of a joint choice is meant, and the `kept` that `jointScores` was given. */
export interface JointLabelOptions extends Pick<ChoiceOptions, "loop" | "target"> {
  readonly kept: readonly number[];
  readonly index: number;
}

/** The label of source `index` in a choice among `jointScores`; when scoring, its target. */
export function jointLabel(
  chosen: Tensor,
  sources: readonly Tensor[],
  options: JointLabelOptions,
): Tensor {
  const { kept, index, loop, target } = options;
  if (!interceptable("jointLabel", [], () => chosen.beamDim)) {
    if (!(target instanceof Tensor))
      throw new NnError("a joint choice needs all its targets, or none");
    return loop ? loop.unstack(target) : target;
  }
  return composite("jointLabel", [chosen, sources[index]], () => {
    const [, labels, axis] = topK(sources[index], { k: kept[index] });
    const stride = kept.slice(index + 1).reduce((product, count) => product * count, 1);
    return gather(labels, { axis, indices: chosen.floorDiv(stride).mod(kept[index]) });
  });
}
