// Alignments of labels to frames, with the topology of CTC.
import { tf } from "../../backend";
import { bestPath, framesOf, pathShares, type Topology } from "../../backend/alignment";
import type { Dim } from "../core/dim";
import { expanded, otherDims, sequenceDimOf, sizesOf } from "../core/layout";
import { composite, primitive, wrap } from "../core/primitive";
import type { Tensor } from "../core/tensor";
import { length } from "../sources/creation";
import { maximum, setSparseDim, where } from "../math/elementwise";
import { gather } from "../sequence/gather";
import { MaskedComputation } from "../conditions/masked";
import { reduce } from "../math/reduce";
import { shiftRight } from "../sequence/frames";

/** The CTC topology for `forcedAlign`, `bestPathScore` and `softAlign`. */
export interface AlignmentOptions {
  /** By default the last class. */
  readonly blank?: number;
  /** Whether a label may last for several frames; true by default. */
  readonly mergeRepeated?: boolean;
}

/** Has `align` fill the frames of each sequence: with one label, or a number for each class. */
function aligned(
  name: "bestPath" | "softAlign",
  logProbs: Tensor,
  targets: Tensor,
  options: AlignmentOptions,
  align: (frames: Float32Array[], labels: number[], topology: Topology) => ArrayLike<number>,
): Tensor {
  const [axis, targetAxis] = [sequenceDimOf(logProbs), sequenceDimOf(targets)];
  const classes = logProbs.featureDim;
  const { blank = classes.size - 1, mergeRepeated = true } = options;
  const settings = { axis, targetAxis, blank, mergeRepeated };
  return primitive(name, [logProbs, targets], settings, (scores, labels) => {
    const rest = otherDims(scores, [axis, classes]);
    const lengthsOf = (dim: Dim): number[] => [...expanded(length(dim), rest).dataSync()];
    const flatScores = expanded(scores, [...rest, axis, classes]).dataSync<"float32">();
    const flatLabels = [...expanded(labels, [...rest, targetAxis]).dataSync()];
    const counts = lengthsOf(targetAxis);
    const inner = name === "bestPath" ? [axis] : [axis, classes];
    const width = inner.reduce((size, dim) => size * dim.size, 1);
    const values = new Float32Array(counts.length * width);
    framesOf(flatScores, lengthsOf(axis), [axis.size, classes.size]).forEach((frames, row) => {
      const start = row * targetAxis.size;
      values.set(
        align(frames, flatLabels.slice(start, start + counts[row]), settings),
        row * width,
      );
    });
    const dims = [...rest, ...inner];
    const typed = name === "bestPath" ? Int32Array.from(values) : values;
    return wrap(tf.tensor(typed, sizesOf(dims)), dims);
  });
}

/**
 * The CTC forced alignment: each frame's class on the best path that spells the targets, or 0
 * where there is no such path.
 */
export function forcedAlign(
  logProbs: Tensor,
  targets: Tensor,
  options: AlignmentOptions = {},
): Tensor {
  return composite("forcedAlign", [logProbs, targets], () => {
    const path = aligned("bestPath", logProbs, targets, options, bestPath);
    return setSparseDim(maximum(path, 0), logProbs.featureDim);
  });
}

/**
 * The score of the best CTC path that spells the targets (Viterbi). It is minus infinity where
 * there is no such path.
 */
export function bestPathScore(
  logProbs: Tensor,
  targets: Tensor,
  options: AlignmentOptions = {},
): Tensor {
  return composite("bestPathScore", [logProbs, targets], () => {
    const path = aligned("bestPath", logProbs, targets, options, bestPath);
    const scores = gather(logProbs, { axis: logProbs.featureDim, indices: maximum(path, 0) });
    const axis = sequenceDimOf(logProbs);
    return reduce(where(path.lt(0), -Infinity, scores), { mode: "sum", axis });
  });
}

/**
 * The CTC soft alignment (Baum-Welch): each class's posterior in each frame, over all paths that
 * spell the targets. It has no gradient.
 */
export function softAlign(
  logProbs: Tensor,
  targets: Tensor,
  options: AlignmentOptions = {},
): Tensor {
  return composite("softAlign", [logProbs, targets], () =>
    aligned("softAlign", logProbs, targets, options, (...task) =>
      pathShares(...task).flatMap((frame) => [...frame]),
    ),
  );
}

/** Keeps the first of each run of equal labels. */
export function collapseRepeated(labels: Tensor, { axis }: { axis: Dim }): [Tensor, Dim] {
  return composite("collapseRepeated", [labels], () => {
    const isNew = labels.ne(shiftRight(labels, { axis, initial: -1 }));
    return new MaskedComputation(isNew).pack(labels);
  });
}
