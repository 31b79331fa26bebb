import { slice, tf } from "../../backend";

const fanOut = 16;

export function isRecordingGradients(): boolean {
  return tf.engine().isTapeOn();
}

/**
 * Cuts `raw` into slices of size 1. The gradient of a slice is as large as what it was cut from,
 * so cutting in stages keeps the backward pass from growing with the square of the length.
 */
export function cutFrames(raw: tf.Tensor, axis: number): tf.Tensor[] {
  const size = raw.shape[axis];
  const width = isRecordingGradients() && size > fanOut ? Math.ceil(size / fanOut) : 1;
  const pieces = Array.from({ length: Math.ceil(size / width) }, (_, index) =>
    slice(raw, axis, index * width, Math.min(size, (index + 1) * width)),
  );
  return width === 1 ? pieces : pieces.flatMap((piece) => cutFrames(piece, axis));
}
