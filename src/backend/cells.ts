// Recurrent cells over all frames at once. Each gives the outputs and then the last state, or nothing
// if the caller has to take the steps.
import type * as tf from "@tensorflow/tfjs-core";
import { isRecordingGradients } from "./gradients";
import { type CellWalk, type LstmExtras, primitives } from "./primitives";

function canFuse({ inputs, recWeight, state }: CellWalk): boolean {
  const isFloats = (x: tf.Tensor): boolean => x.size > 0 && x.dtype === "float32";
  return !isRecordingGradients() && [inputs, recWeight, ...state].every(isFloats);
}

/** The inputs lie in the order input gate, forget gate, candidate, output gate. The state is `h` and `c`. */
export function fusedLstm(walk: CellWalk, extras: LstmExtras = {}): tf.Tensor[] | undefined {
  return canFuse(walk) ? primitives().lstm?.(walk, extras) : undefined;
}

/** The inputs lie in the order reset gate, update gate, candidate. The state is `h`. */
export function fusedGru(walk: CellWalk, candidateWeight: tf.Tensor): tf.Tensor[] | undefined {
  return canFuse(walk) ? primitives().gru?.(walk, candidateWeight) : undefined;
}
