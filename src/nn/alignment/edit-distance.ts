// Edit distances: of whole sequences, and of a growing hypothesis to each beginning of a target.
import * as kernels from "../../backend";
import type { Dim } from "../core/dim";
import { otherDims, sequenceDimOf, sizesOf, unionOfDims } from "../core/layout";
import { composite, primitive, wrap } from "../core/primitive";
import { LayerState } from "../core/state";
import type { Tensor } from "../core/tensor";
import { cast, minimum, setSparseDim, where } from "../math/elementwise";
import { reduce } from "../math/reduce";
import { gather } from "../sequence/gather";
import { length, rangeOverDim } from "../sources/creation";
import { sequencesOf } from "./sequences";

interface RowOptions {
  /** A label that leaves the hypothesis as it is. */
  readonly blank?: number;
}

function positions(dim: Dim): Tensor {
  return setSparseDim(rangeOverDim(dim), undefined);
}

/** For each target label, the distance if `label` stands for it or is one too many. */
function withoutSkipping(row: Tensor, label: Tensor, target: Tensor): Tensor {
  const axis = sequenceDimOf(target);
  const entry = (offset: number): Tensor =>
    gather(row, { axis: axis.add(1), indices: positions(axis).add(offset) });
  return minimum(entry(0).add(cast(label.ne(target), "int32")), entry(1).add(1));
}

/** Adds one label to the hypothesis. Entry j of the row is its distance to j target labels. */
export function editDistanceRow(
  label: Tensor,
  target: Tensor,
  { blank, state }: RowOptions & { readonly state?: LayerState } = {},
): [Tensor, LayerState] {
  return composite("editDistanceRow", [label, target], () => {
    const axis = sequenceDimOf(target);
    const counts = minimum(positions(axis.add(1)), length(axis));
    const before = state?.row ?? counts;
    const skipped = counts.sub(positions(axis)).sub(1);
    const fromEmpty = gather(before, { axis: axis.add(1), indices: 0 })
      .add(counts)
      .add(1);
    const reached = withoutSkipping(before, label, target).add(skipped);
    const best = reduce(where(skipped.ge(0), reached, fromEmpty), { mode: "min", axis });
    const next = minimum(best, fromEmpty);
    const row = blank === undefined ? next : where(label.eq(blank), before, next);
    return [row, new LayerState({ row })];
  });
}

/** For `optimalCompletions`: the vocabulary, and how far the hypothesis has come. */
export interface CompletionOptions extends RowOptions {
  /** The labels that may come next. */
  readonly outDim: Dim;
  /** The length of the hypothesis; by default the row's first entry. */
  readonly count?: Tensor;
}

/** For each next label, the least distance that any completion of the hypothesis can reach. */
export function optimalCompletions(
  row: Tensor,
  target: Tensor,
  { outDim, blank, count }: CompletionOptions,
): Tensor {
  return composite("optimalCompletions", [row, target], () => {
    const axis = sequenceDimOf(target);
    const labels = positions(outDim);
    const fromEmpty = (count ?? gather(row, { axis: axis.add(1), indices: 0 })).add(1);
    const onward = reduce(withoutSkipping(row, labels, target), { mode: "min", axis });
    const best = minimum(onward, fromEmpty);
    if (blank === undefined) return best;
    return where(labels.eq(blank), reduce(row, { mode: "min", axis: axis.add(1) }), best);
  });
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
