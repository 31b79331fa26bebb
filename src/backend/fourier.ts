// Real Fourier transforms along the last axis, as products with matrices: wasm has no FFT.
import * as tf from "@tensorflow/tfjs-core";
import { binary } from "./elementwise";
import { reshape, slice } from "./layout";
import { matMul } from "./matmul";

function waves(
  rows: number,
  columns: number,
  length: number,
  wave: (angle: number, row: number) => number,
): tf.Tensor {
  const values = new Float32Array(rows * columns);
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) {
      values[row * columns + column] = wave(
        (2 * Math.PI * ((row * column) % length)) / length,
        row,
      );
    }
  }
  return tf.tensor(values, [rows, columns]);
}

/** The first `count` entries of the last axis times a matrix with a row for each. */
function transform(x: tf.Tensor, count: number, matrix: (rows: number) => tf.Tensor): tf.Tensor {
  const used = slice(x, -1, 0, Math.min(count, x.shape[x.rank - 1]));
  const weights = matrix(used.shape[x.rank - 1]);
  return x.rank > 1
    ? matMul(used, weights)
    : reshape(matMul(reshape(used, [1, used.size]), weights), [-1]);
}

/** `length / 2 + 1` bins. The signal is cut or padded with zeros to `length`. */
export function rfft(
  x: tf.Tensor,
  length = x.shape[x.rank - 1],
): { real: tf.Tensor; imag: tf.Tensor } {
  const bins = Math.floor(length / 2) + 1;
  return tf.tidy(() => ({
    real: transform(x, length, (rows) => waves(rows, bins, length, Math.cos)),
    imag: transform(x, length, (rows) => waves(rows, bins, length, (angle) => -Math.sin(angle))),
  }));
}

export function irfft(
  real: tf.Tensor,
  imag: tf.Tensor,
  length = 2 * (real.shape[real.rank - 1] - 1),
): tf.Tensor {
  // Every bin but the first and the middle one also stands for its mirror image.
  const weight = (bin: number): number => (bin === 0 || 2 * bin === length ? 1 : 2) / length;
  const part = (x: tf.Tensor, wave: (angle: number) => number): tf.Tensor =>
    transform(x, Math.floor(length / 2) + 1, (rows) =>
      waves(rows, length, length, (angle, bin) => wave(angle) * weight(bin)),
    );
  return tf.tidy(() => binary("sub", part(real, Math.cos), part(imag, Math.sin)));
}
