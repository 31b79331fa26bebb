import type { Draw, Draws } from "../../backend/draws";
import type { Variable } from "../../legacy/graph/variable";
import type { Hypothesis, RunOptions } from "../../legacy/run/options";
import type { LabelledArray } from "../checks/arrays";

/** One batch that each side computes. */
export interface Trial {
  readonly name: string;
  /** By key. Laid out like the input's dims, and zero past the lengths. What needs an absent one is left out. */
  readonly inputs: ReadonlyMap<string, LabelledArray>;
  readonly weights: Weights;
  /** The batches that come before it in a stream, and leave it their state. */
  readonly earlier?: readonly ReadonlyMap<string, LabelledArray>[];
  readonly search?: boolean;
  /** Rounding alone may decide its result, as when two hypotheses tie for a beam's last place. */
  readonly fragile?: boolean;
  /** It only adds to the first trial, and its inputs may not suit the net: RETURNN may refuse them. */
  readonly optional?: boolean;
  /** Its inputs may be far louder or longer than usual. */
  readonly extreme?: boolean;
  readonly onUpdate?: RunOptions["onUpdate"];
  readonly onNode?: RunOptions["onNode"];
  /** Runs a step of training, with these random numbers. The outcome has no inner layers then. */
  readonly training?: Draws;
  /** For a model's noise outside training, if not the seeded numbers. */
  readonly forwardDraws?: Draws;
  /** Also computes the gradients of the summed losses, outside training. */
  readonly gradients?: boolean;
}

/** A variable's values in its checkpoint layout. Made anew on each call, so that none is held: in `lent` where that helps. */
export interface Weights {
  (variable: Pick<Variable, "name" | "shape">, lent?: Float32Array): Float32Array;
  /** Set if these differ from other weights in a few variables, so that a side can keep the rest. */
  readonly variantOf?: { readonly base: Weights; readonly changed: readonly string[] };
}

/** The variables in which two sets of weights differ, unless any may. */
export function changedVariables(from: Weights | undefined, to: Weights): string[] | undefined {
  if (!from || (from.variantOf?.base ?? from) !== (to.variantOf?.base ?? to)) return undefined;
  return [from, to].flatMap(({ variantOf }) => variantOf?.changed ?? []);
}

export interface LossValue {
  /** Before the loss's scale. */
  readonly sum: number;
  readonly normalized: number;
  readonly scale?: number;
}

/** What one side computed in one trial. */
export interface Outcome {
  /** By layer path. */
  readonly layers: ReadonlyMap<string, LabelledArray>;
  readonly losses: ReadonlyMap<string, LossValue>;
  /** After a search: for each sequence, its beam. */
  readonly beams?: readonly (readonly Hypothesis[])[];
  /** In training: the scaled losses and the L2 of what is trainable. Without losses, a summary of the outputs stands in. */
  readonly objective?: number;
  /** Of the old graph in training: the L2 of what is not trainable, which RETURNN adds to its objective. */
  readonly frozenPenalty?: number;
  /** After a step of training, what has moved other than by a gradient. Keyed like `gradients`. */
  readonly statistics?: ReadonlyMap<string, Float32Array>;
  /** In training: the masks and the noise that were drawn. */
  readonly drawn?: readonly Draw[];
  /** By variable, in its checkpoint layout; of the new model, by parameter. */
  readonly gradients?: ReadonlyMap<string, Float32Array>;
}
