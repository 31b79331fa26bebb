import { tf } from "../../backend";

let held: tf.Tensor[] = [];

/** Keeps `raw` until the outermost scope ends. */
export function hold(raw: tf.Tensor): tf.Tensor {
  if (!raw.kept && !(raw instanceof tf.Variable)) held.push(tf.keep(raw));
  return raw;
}

export function releaseHeld(): void {
  tf.dispose(held);
  held = [];
}
