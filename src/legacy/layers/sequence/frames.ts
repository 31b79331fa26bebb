// Moving the frames of values while the old net runs.
import * as kernels from "../../../backend";
import { tf } from "../../../backend";
import type { Dim } from "../../graph/dim";
import type { Run } from "../../run/run";
import { Tagged } from "../../run/tagged";

/** Cuts or pads an axis at its end. */
export function fitted(value: Tagged, dim: Dim, size: number, fill = 0): Tagged {
  const missing = size - value.size(dim);
  if (missing <= 0) return missing === 0 ? value : value.slice(dim, 0, size);
  const padding = value.dims.map((other): [number, number] => [0, other === dim ? missing : 0]);
  return value.map((tensor) => kernels.pad(tensor, padding, fill));
}

export function padded(x: Tagged, dim: Dim, left: number, right: number, value = 0): Tagged {
  const amounts = x.dims.map((other): [number, number] => (other === dim ? [left, right] : [0, 0]));
  return x.map((tensor) => kernels.pad(tensor, amounts, value));
}

export function positionsAlong(dim: Dim, positions: readonly number[]): Tagged {
  return new Tagged(tf.tensor1d([...positions], "int32"), [dim]);
}

/** Each sequence's own positions, filled up with zeros. */
export function positionsPerRow(run: Run, dim: Dim, rows: readonly (readonly number[])[]): Tagged {
  const size = run.size(dim);
  const positions = new Int32Array(rows.length * size);
  rows.forEach((row, index) => positions.set(row, index * size));
  return new Tagged(tf.tensor(positions, [rows.length, size], "int32"), [run.batch, dim]);
}

/** Each sequence's length along a dynamic dim, else its size. */
export function lengthsAlong(run: Run, dim: Dim): Tagged {
  return dim.isDynamic ? run.perRow(run.lengths(dim)) : Tagged.scalar(run.size(dim), "int32");
}

export function clipped(run: Run, indices: Tagged, dim: Dim): Tagged {
  return indices.binary("minimum", lengthsAlong(run, dim).sub(1)).binary("maximum", 0);
}

/** Sums the frames of `dims` at their positions along `outDim`. `x` has all dims of `indices`. */
export function scattered(
  x: Tagged,
  indices: Tagged,
  dims: readonly Dim[],
  outDim: Dim,
  size: number,
): Tagged {
  const [shared, rest] = [indices.others(...dims), x.others(...indices.dims)];
  const sums = kernels.scatterAdd(
    x.grouped(shared, dims, rest),
    indices.grouped(shared, dims),
    size,
  );
  const sizes = (group: readonly Dim[]): number[] => group.map((dim) => x.size(dim));
  const shape = [...sizes(shared), size, ...sizes(rest)];
  return new Tagged(kernels.reshape(sums, shape), [...shared, outDim, ...rest]);
}
