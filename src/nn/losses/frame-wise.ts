import { stopGradient } from "../training/gradient-flow";
import { NnError } from "../core/context";
import type { Dim } from "../core/dim";
import { composite } from "../core/primitive";
import type { Tensor } from "../core/tensor";
import {
  abs,
  exp,
  logSigmoid,
  safeLog,
  square,
  squaredDifference,
  where,
} from "../math/elementwise";
import { dot, logSoftmax, reduce } from "../math/reduce";
import { gather } from "../sequence/gather";
import { maskPadding } from "../sequence/masking";
import { rangeOverDim } from "../sources/creation";

/** Tells a loss whether it is given logits, log probabilities or probabilities. */
export interface ScoreOptions {
  /** What the estimate holds; by default logits. */
  readonly from?: "logits" | "logProbs" | "probs";
}

export function toLogProbs(x: Tensor, axis: Dim, from: ScoreOptions["from"] = "logits"): Tensor {
  if (from === "logits") return logSoftmax(x, { axis });
  return from === "probs" ? safeLog(x) : x;
}

/** The class axis of `crossEntropy`, and its variants such as label smoothing. */
export interface CrossEntropyOptions extends ScoreOptions {
  /** The classes; by default the feature dim. */
  readonly axis?: Dim;
  /** The share of the target spread over the other labels. The target's entropy is subtracted. */
  readonly labelSmoothing?: number;
  /** Smooth with a bell around the label, of width `1 - labelSmoothing`. */
  readonly gaussianSmoothing?: boolean;
  /** Weighs each frame by `(1 - p) ** focalFactor`, where p is the label's probability. */
  readonly focalFactor?: number;
  /** Gives logits the gradient `softmax - target` even if a dense target or a bell does not sum to one, as TensorFlow does. */
  readonly assumeDistribution?: boolean;
}

/** The cross entropy of each frame. `target` holds labels, or probabilities over the classes. */
export function crossEntropy(
  estimate: Tensor,
  target: Tensor,
  options: CrossEntropyOptions = {},
): Tensor {
  return composite(
    "crossEntropy",
    [estimate, target],
    () => {
      const { axis = estimate.featureDim, labelSmoothing, focalFactor } = options;
      const stray = target.dims.find(
        (dim) => dim.kind !== "beam" && !dim.isStatic && !estimate.has(dim),
      );
      if (stray)
        throw new NnError(`the target ${target} has dim ${stray}, but ${estimate} does not`);
      const logProbs = toLogProbs(estimate, axis, options.from);
      const against = (weights: Tensor): Tensor => {
        const loss = dot(weights, logProbs, { reduce: axis }).neg();
        if (!options.assumeDistribution) return loss;
        const lacking = reduce(weights, { mode: "sum", axis }).neg().add(1);
        const total = reduce(estimate, { mode: "logSumExp", axis });
        return loss.add(stopGradient(lacking).mul(total.sub(stopGradient(total))));
      };
      if (target.dtype === "float32") {
        if (labelSmoothing || focalFactor) {
          throw new NnError(`labelSmoothing and focalFactor need labels, but ${target} is dense`);
        }
        return against(target);
      }
      // The padding may hold anything. Where it holds a label, a later layer may read that loss.
      const labels = where(target.ge(0).and(target.lt(axis.size)), target, maskPadding(target));
      const ofLabel = gather(logProbs, { axis, indices: labels });
      const loss = labelSmoothing
        ? smoothed(logProbs, ofLabel, labels, axis, against, options)
        : ofLabel.neg();
      return focalFactor ? loss.mul(exp(ofLabel).neg().add(1).pow(focalFactor)) : loss;
    },
    options,
  );
}

function smoothed(
  logProbs: Tensor,
  ofLabel: Tensor,
  labels: Tensor,
  axis: Dim,
  against: (weights: Tensor) => Tensor,
  { labelSmoothing = 0, gaussianSmoothing }: CrossEntropyOptions,
): Tensor {
  const high = 1 - labelSmoothing;
  const low = labelSmoothing / (axis.size - 1);
  const entropy = -high * Math.log(high) - labelSmoothing * Math.log(low);
  if (gaussianSmoothing) {
    const spread = square(rangeOverDim(axis).sub(labels).div(high)).mul(-0.5);
    const bell = exp(spread).div(high * Math.sqrt(2 * Math.PI));
    return against(bell).sub(entropy);
  }
  const ofAll = reduce(logProbs, { mode: "sum", axis });
  return ofLabel
    .mul(low - high)
    .sub(ofAll.mul(low))
    .sub(entropy);
}

/** The binary cross entropy of each value. `posWeight` weights the positive class. */
export function binaryCrossEntropy(logits: Tensor, target: Tensor, { posWeight = 1 } = {}): Tensor {
  return composite("binaryCrossEntropy", [logits, target], () => {
    const positive = logSigmoid(logits).mul(target).mul(posWeight);
    return logSigmoid(logits.neg()).mul(target.sub(1)).sub(positive);
  });
}

/** The mean of `(a - b)²` over `axis`, by default the feature dim. */
export function meanSquaredDifference(
  a: Tensor,
  b: Tensor,
  { axis = a.featureDim }: { axis?: Dim | readonly Dim[] } = {},
): Tensor {
  return composite("meanSquaredDifference", [a, b], () =>
    reduce(squaredDifference(a, b), { mode: "mean", axis }),
  );
}

/** The mean of `|a - b|` over `axis`, by default the feature dim. */
export function meanAbsoluteDifference(
  a: Tensor,
  b: Tensor,
  { axis = a.featureDim }: { axis?: Dim | readonly Dim[] } = {},
): Tensor {
  return composite("meanAbsoluteDifference", [a, b], () =>
    reduce(abs(a.sub(b)), { mode: "mean", axis }),
  );
}
