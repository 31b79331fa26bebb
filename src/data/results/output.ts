// A model's outputs as plain arrays, for a batch and for each of its sequences.
import { resized, rowOf } from "../sequence";
import type { HostArray } from "../../weights/host-array";

/** In the layout of the `.npz` files. */
export interface BatchOutput {
  readonly array: HostArray;
  readonly hasBatch: boolean;
  /** Of the first axis after the batch and the beam, if that is dynamic. */
  readonly lengths?: HostArray;
  /** Over [batch, beam], where there is a beam. */
  readonly scores?: HostArray;
}

/** What one sequence gave. Without a beam it has one hypothesis and no scores. */
export interface Output {
  /** The best first, each cut to its length. */
  readonly hypotheses: readonly HostArray[];
  readonly hasTime: boolean;
  readonly scores?: readonly number[];
}

export function outputOf({ array, hasBatch, lengths, scores }: BatchOutput, row: number): Output {
  const own = hasBatch ? rowOf(array, row) : array;
  const count = scores ? own.shape[0] : 1;
  const hypotheses = Array.from({ length: count }, (_, place) => {
    const padded = scores ? rowOf(own, place) : own;
    if (!lengths) return padded;
    return resized(padded, [lengths.values[row * count + place], ...padded.shape.slice(1)]);
  });
  return {
    hypotheses,
    hasTime: lengths !== undefined,
    scores: scores && [...rowOf(scores, row).values],
  };
}
