// Between nn's tensors, whose beam is a dim, and the old graph's, whose beam lies in the batch.
import * as kernels from "../backend";
import type { tf } from "../backend";
import type { BeamDim } from "../nn/core/beam";
import { batchDim, type Dim } from "../nn/core/dim";
import type { HostInts } from "../nn/core/host";
import { expanded } from "../nn/core/layout";
import { wrap } from "../nn/core/primitive";
import type { Tensor } from "../nn/core/tensor";

function withBeam(dims: readonly Dim[], beam: BeamDim | undefined): Dim[] {
  return dims.flatMap((dim) => (beam && dim === batchDim ? [dim, beam] : dim));
}

/** The values of `x` in the order of `dims`, with one row of the batch for each hypothesis. */
export function toRows(x: Tensor, dims: readonly Dim[], beam: BeamDim | undefined): tf.Tensor {
  const shape = dims.map((dim) => dim.size * (dim === batchDim ? (beam?.size ?? 1) : 1));
  return kernels.reshape(expanded(x, withBeam(dims, beam)), shape);
}

export function lengthsOfRows(x: Tensor, dim: Dim, beam: BeamDim | undefined): number[] {
  const lengths = x.lengths(dim);
  const rows = batchDim.size * (beam?.size ?? 1);
  return Array.from(
    { length: rows },
    (_, row) => lengths[Math.floor((row * lengths.length) / rows)],
  );
}

export function fromRows(
  raw: tf.Tensor,
  dims: readonly Dim[],
  beam: BeamDim | undefined,
  sparseDim: Dim | undefined,
): Tensor {
  const all = withBeam(dims, beam);
  const shape = all.map((dim) => dim.size);
  return wrap(kernels.reshape(raw, shape), all, sparseDim);
}

export function lengthsFromRows(lengths: readonly number[], beam: BeamDim | undefined): HostInts {
  const values = Int32Array.from(lengths);
  return beam ? beam.ints(values) : { dims: [batchDim], shape: [values.length], values };
}
