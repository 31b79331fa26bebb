import * as kernels from "../backend";
import { NnError } from "./core/context";
import type { Dim } from "./core/dim";
import { product } from "./core/host";
import {
  aligned,
  expanded,
  otherDims,
  reshaped,
  sequenceDimOf,
  sizesOf,
  unionOfDims,
} from "./core/layout";
import { composite, primitive, wrap } from "./core/primitive";
import type { Tensor } from "./core/tensor";
import { length, rangeOverDim } from "./creation";
import {
  abs,
  exp,
  isInf,
  logSigmoid,
  safeLog,
  square,
  squaredDifference,
  where,
} from "./elementwise";
import { gather } from "./gather";
import { dot, logSoftmax, maskPadding, reduce } from "./reduce";

export interface ScoreOptions {
  /** What the estimate holds; by default logits. */
  readonly from?: "logits" | "logProbs" | "probs";
}

function toLogProbs(x: Tensor, axis: Dim, from: ScoreOptions["from"] = "logits"): Tensor {
  if (from === "logits") return logSoftmax(x, { axis });
  return from === "probs" ? safeLog(x) : x;
}

export interface CrossEntropyOptions extends ScoreOptions {
  /** The classes; by default the feature dim. */
  readonly axis?: Dim;
  /** The share of the target spread over the other labels. The target's entropy is subtracted. */
  readonly labelSmoothing?: number;
  /** Smooth with a bell around the label, of width `1 - labelSmoothing`. */
  readonly gaussianSmoothing?: boolean;
  /** Weighs each frame by `(1 - p) ** focalFactor`, where p is the label's probability. */
  readonly focalFactor?: number;
}

/** The loss of each frame. `target` holds labels, or probabilities over the classes. */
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
      if (target.dtype === "float32") {
        if (labelSmoothing || focalFactor) {
          throw new NnError(`labelSmoothing and focalFactor need labels, but ${target} is dense`);
        }
        return dot(target, logProbs, { reduce: axis }).neg();
      }
      const labels = maskPadding(target);
      const ofLabel = gather(logProbs, { axis, indices: labels });
      const loss = labelSmoothing
        ? smoothed(logProbs, ofLabel, labels, axis, options)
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
  { labelSmoothing = 0, gaussianSmoothing }: CrossEntropyOptions,
): Tensor {
  const high = 1 - labelSmoothing;
  const low = labelSmoothing / (axis.size - 1);
  const entropy = -high * Math.log(high) - labelSmoothing * Math.log(low);
  if (gaussianSmoothing) {
    const spread = square(rangeOverDim(axis).sub(labels).div(high)).mul(-0.5);
    const bell = exp(spread).div(high * Math.sqrt(2 * Math.PI));
    return dot(bell, logProbs, { reduce: axis }).neg().sub(entropy);
  }
  const ofAll = reduce(logProbs, { mode: "sum", axis });
  return ofLabel
    .mul(low - high)
    .sub(ofAll.mul(low))
    .sub(entropy);
}

/** The loss of each value. `posWeight` weighs the positive class. */
export function binaryCrossEntropy(logits: Tensor, target: Tensor, { posWeight = 1 } = {}): Tensor {
  return composite("binaryCrossEntropy", [logits, target], () => {
    const positive = logSigmoid(logits).mul(target).mul(posWeight);
    return logSigmoid(logits.neg()).mul(target.sub(1)).sub(positive);
  });
}

/** The mean is over `axis`, by default the feature dim. */
export function meanSquaredDifference(
  a: Tensor,
  b: Tensor,
  { axis = a.featureDim }: { axis?: Dim | readonly Dim[] } = {},
): Tensor {
  return composite("meanSquaredDifference", [a, b], () =>
    reduce(squaredDifference(a, b), { mode: "mean", axis }),
  );
}

export function meanAbsoluteDifference(
  a: Tensor,
  b: Tensor,
  { axis = a.featureDim }: { axis?: Dim | readonly Dim[] } = {},
): Tensor {
  return composite("meanAbsoluteDifference", [a, b], () =>
    reduce(abs(a.sub(b)), { mode: "mean", axis }),
  );
}

/** The unpadded label sequences of `x`, row-major over `rest`. */
function sequencesOf(x: Tensor, axis: Dim, rest: readonly Dim[]): number[][] {
  const labels = expanded(x, [...rest, axis]).dataSync();
  return lengthsOver(axis, rest).map((count, row) =>
    Array.from(labels.subarray(row * axis.size, row * axis.size + count)),
  );
}

function lengthsOver(axis: Dim, rest: readonly Dim[]): number[] {
  if (!axis.extent?.lengths) return new Array<number>(product(sizesOf(rest))).fill(axis.size);
  return Array.from(expanded(length(axis), rest).dataSync());
}

export interface CtcOptions extends ScoreOptions {
  /** The time dims of the estimate and the targets; by default their only ones. */
  readonly axis?: Dim;
  readonly targetAxis?: Dim;
  /** By default the last class. */
  readonly blank?: number;
  /** Whether a label may last for several frames; true by default. */
  readonly mergeRepeated?: boolean;
  /** Gives no loss and no gradient where the targets do not fit. */
  readonly zeroInfinity?: boolean;
}

/** The negative log likelihood of each sequence; infinite where the targets do not fit. */
export function ctcLoss(estimate: Tensor, targets: Tensor, options: CtcOptions = {}): Tensor {
  return composite(
    "ctcLoss",
    [estimate, targets],
    () => {
      const classes = estimate.featureDim;
      const { axis = sequenceDimOf(estimate), targetAxis = sequenceDimOf(targets) } = options;
      const { blank = classes.size - 1, mergeRepeated = true, zeroInfinity = false } = options;
      const inputs = [toLogProbs(estimate, classes, options.from), targets];
      const settings = { axis, targetAxis, blank, mergeRepeated, zeroInfinity };
      return primitive("ctcLoss", inputs, settings, (logProbs, labels) => {
        const rest = otherDims(logProbs, [axis, classes]);
        const shape = [product(sizesOf(rest)), axis.size, classes.size];
        const raw = kernels.ctcLoss(
          reshaped(aligned(logProbs, [...rest, axis, classes]), shape),
          lengthsOver(axis, rest),
          sequencesOf(labels, targetAxis, rest),
          settings,
        );
        const loss = wrap(reshaped(raw, sizesOf(rest)), rest);
        return zeroInfinity ? where(isInf(loss), 0, loss) : loss;
      });
    },
    options,
  );
}

/** The fewest insertions, deletions and substitutions between each pair of label sequences. */
export function editDistance(
  left: Tensor,
  right: Tensor,
  { axis = sequenceDimOf(left), targetAxis = sequenceDimOf(right) } = {},
): Tensor {
  return primitive("editDistance", [left, right], { axis, targetAxis }, (a, b) => {
    const rest = unionOfDims([otherDims(a, [axis]), otherDims(b, [targetAxis])]);
    const targets = sequencesOf(b, targetAxis, rest);
    const distances = Int32Array.from(sequencesOf(a, axis, rest), (labels, row) =>
      kernels.editDistance(labels, targets[row]),
    );
    return wrap(kernels.tf.tensor(distances, sizesOf(rest), "int32"), rest);
  });
}
