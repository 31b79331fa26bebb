import * as tf from "@tensorflow/tfjs-core";
import { oneHot, unary } from "./elementwise";
import { isRecordingGradients } from "./gradients";
import { concat, indicesUpTo, reshape, slice } from "./layout";
import { primitives } from "./primitives";
import { reduce } from "./reduce";

/** With more sequences than this, the time goes into arithmetic, and one op for all saves none. */
const maxSequences = 8;
/** Frames times sequences in one op. Each adds a row to the matrix of every step. */
const chunkRows = 64;

/**
 * Walks a plain LSTM over `gates`, its projected input [frames, sequences, 4 * size], many frames to
 * an op. Gives the outputs and the last `h` and `c`, or nothing if the caller has to take the steps.
 */
export function fusedLstm(
  gates: tf.Tensor,
  recWeight: tf.Tensor,
  initial: readonly tf.Tensor[],
  direction: 1 | -1,
): tf.Tensor[] | undefined {
  const { lstm } = primitives();
  const [frames, sequences, width] = gates.shape;
  if (!lstm || isRecordingGradients() || gates.size === 0 || sequences > maxSequences) return;
  return tf.tidy(() => {
    // The op wants to project its input itself, so it gets one-hot rows and the gates as their
    // matrix. An infinite gate, times zero, would then spoil the other frames.
    if (!unary("isFinite", reduce("sum", gates, [0, 1, 2])).dataSync()[0]) return undefined;
    const inOrder = (x: tf.Tensor): tf.Tensor =>
      direction === 1 ? x : slice(x, 0, frames - 1, -1, -1);
    const lastOf = (x: tf.Tensor): tf.Tensor =>
      reshape(slice(x, 0, x.shape[0] - 1, x.shape[0]), x.shape.slice(1));
    const ordered = inOrder(gates);
    const chunk = Math.floor(chunkRows / sequences);
    const outputs: tf.Tensor[] = [];
    let [h, c] = initial;
    for (let start = 0; start < frames; start += chunk) {
      const end = Math.min(start + chunk, frames);
      const rows = (end - start) * sequences;
      [outputs[outputs.length], h, c] = tf.tidy(() => {
        const selector = reshape(oneHot(indicesUpTo(rows), rows), [end - start, sequences, rows]);
        const weight = concat(
          [reshape(slice(ordered, 0, start, end), [rows, width]), recWeight],
          0,
        );
        const [hs, cs] = lstm(selector, weight, h, c);
        return [hs, lastOf(hs), lastOf(cs)];
      });
    }
    return [inOrder(concat(outputs, 0)), h, c];
  });
}
