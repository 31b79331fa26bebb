import type { tf } from "../../backend";

/** A matrix's rows on the host. `arraySync` would give no rows at all where they are empty. */
export function matrixRows(matrix: tf.Tensor): number[][] {
  const [values, [count, size]] = [matrix.dataSync(), matrix.shape];
  return Array.from({ length: count }, (_, row) =>
    Array.from(values.subarray(row * size, (row + 1) * size)),
  );
}
