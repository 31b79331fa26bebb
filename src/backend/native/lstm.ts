import * as tf from "@tensorflow/tfjs-core";
import { oneHot, unary } from "../elementwise";
import { concat, filled, indicesUpTo, reshape, slice } from "../layout";
import type { CellWalk, LstmExtras } from "../primitives";
import { reduce } from "../reduce";
import { executeAll } from "./execute";

/** With more sequences than this, the time goes into arithmetic, and one op for all saves none. */
const maxSequences = 8;
/** Frames times sequences in one op. Each adds a row to the matrix of every step. */
const chunkRows = 64;

/** All `h` and all `c` for `x` [frames, sequences, k] and `weight` [k + size, 4 * size]. */
function blockLstm(x: tf.Tensor, weight: tf.Tensor, h: tf.Tensor, c: tf.Tensor): tf.Tensor[] {
  const unusedPeepholes = Array<tf.Tensor>(3).fill(filled(c.shape.slice(1), 0));
  const bias = filled(weight.shape.slice(1), 0);
  const inputs = [BigInt(x.shape[0]), x, c, h, weight, ...unusedPeepholes, bias];
  const results = executeAll("BlockLSTMV2", inputs, [], 7);
  return [results[6], results[1]];
}

/** Takes a plain LSTM over sequences with no padding, many frames to an op. */
export function lstm(
  { inputs: gates, recWeight, state: initial, direction, mask }: CellWalk,
  extras: LstmExtras,
): tf.Tensor[] | undefined {
  const [frames, sequences, width] = gates.shape;
  if (mask || Object.values(extras).some(Boolean) || sequences > maxSequences) return;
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
        const [hs, cs] = blockLstm(selector, weight, h, c);
        return [hs, lastOf(hs), lastOf(cs)];
      });
    }
    return [inOrder(concat(outputs, 0)), h, c];
  });
}
