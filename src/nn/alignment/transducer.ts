import * as kernels from "../../backend/transducer";
import { batchDim, type Dim, lengthsOf } from "../core/dim";
import { broadcastInts } from "../core/host";
import { aligned, sequenceDimOf } from "../core/layout";
import { primitive, wrap } from "../core/primitive";
import type { Tensor } from "../core/tensor";

/**
 * The two axes of a transducer's lattice. By default the topology is `"rnnt"` and the blank is the
 * last class.
 */
export interface TransducerOptions extends Partial<kernels.TransducerSettings> {
  /** The frames. */
  readonly axis: Dim;
  /** Counts the labels emitted so far, and so is one longer than the targets. */
  readonly stateAxis: Dim;
}

function sequenceLengths(dim: Dim): number[] {
  return [...broadcastInts(lengthsOf(dim.requireExtent()), [batchDim], [batchDim.size])];
}

function overLattice(
  name: "transducerLoss" | "transducerAlignment",
  logProbs: Tensor,
  targets: Tensor,
  options: TransducerOptions,
): Tensor {
  const classes = logProbs.featureDim;
  const { axis, stateAxis, blank = classes.size - 1, topology = "rnnt" } = options;
  return primitive(
    name,
    [logProbs, targets],
    { axis, stateAxis, blank, topology },
    (scores, labels) => {
      const targetAxis = sequenceDimOf(labels);
      const rows = labels.toArray([batchDim, targetAxis]) as number[][];
      const raw = kernels[name](
        aligned(scores, [batchDim, axis, stateAxis, classes]),
        sequenceLengths(axis),
        sequenceLengths(targetAxis).map((length, row) => rows[row].slice(0, length)),
        { blank, topology },
      );
      return name === "transducerLoss"
        ? wrap(raw, [batchDim])
        : wrap(raw, [batchDim, axis], classes);
    },
  );
}

/**
 * The transducer loss: the negative log likelihood of each sequence over all alignments. It is
 * infinite where there is none.
 */
export function transducerLoss(
  logProbs: Tensor,
  targets: Tensor,
  options: TransducerOptions,
): Tensor {
  return overLattice("transducerLoss", logProbs, targets, options);
}

/** A label or a blank for each frame, traced back through the forward sums. Not for `rnnt`. */
export function transducerAlignment(
  logProbs: Tensor,
  targets: Tensor,
  options: TransducerOptions,
): Tensor {
  return overLattice("transducerAlignment", logProbs, targets, { topology: "rna", ...options });
}
