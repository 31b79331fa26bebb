import * as kernels from "../../backend";
import type { Dim } from "../core/dim";
import { product } from "../core/host";
import { aligned, otherDims, reshaped, sequenceDimOf, sizesOf } from "../core/layout";
import { composite, primitive, wrap } from "../core/primitive";
import type { Tensor } from "../core/tensor";
import { type ScoreOptions, toLogProbs } from "../losses/frame-wise";
import { isInf, where } from "../math/elementwise";
import { lengthsOver, sequencesOf } from "./sequences";

/** For `ctcLoss`. By default the blank is the last class, and repeated labels are merged. */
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

/**
 * The CTC loss: the negative log likelihood of each sequence. It is infinite where the targets are
 * too long for the frames.
 */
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
