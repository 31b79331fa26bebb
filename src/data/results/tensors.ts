// From a model's tensors, whose axes are dims, to the layout of the `.npz` files.
import { beamScores, type Dim, type Tensor } from "../../nn";
import { broadcastInts } from "../../nn/core/host";
import type { HostArray } from "../../weights/host-array";
import type { BatchOutput } from "./output";

export function isDynamic(dim: Dim): boolean {
  return !dim.isStatic && dim.kind !== "batch";
}

/** The batch, the beam, the dynamic dims and then the rest, as in `.npz` files. */
export function fileOrder({ dims }: Pick<Tensor, "dims">): Dim[] {
  const rank = (dim: Dim): number =>
    dim.kind === "batch"
      ? 0
      : dim.kind === "beam"
        ? 1
        : isDynamic(dim)
          ? 2
          : dim.kind === "spatial"
            ? 3
            : 4;
  return dims.toSorted((a, b) => rank(a) - rank(b));
}

/** One length for each sequence, or for each hypothesis of a beam; none if the dim has none of that form. */
export function lengthsOf(tensor: Tensor, dim: Dim): number[] | undefined {
  if (!isDynamic(dim)) return undefined;
  const { size, lengths } = tensor.extents[tensor.axisOf(dim)];
  const rows = fileOrder(tensor).filter(({ kind }) => kind === "batch" || kind === "beam");
  const shape = rows.map((row) => tensor.size(row));
  if (!lengths)
    return rows.length > 0 ? Array<number>(shape.reduce((a, b) => a * b)).fill(size) : undefined;
  if (lengths.dims.every((own) => tensor.has(own) && rows.some((row) => row.equals(own)))) {
    return [...broadcastInts(lengths, rows, shape)];
  }
  return lengths.dims.length === 1 ? [...lengths.values] : undefined;
}

function hostArray(tensor: Tensor): HostArray {
  const order = fileOrder(tensor);
  return {
    dtype: tensor.dtype,
    shape: order.map((dim) => tensor.size(dim)),
    values: tensor.data(order),
  };
}

export function batchOutputOf(tensor: Tensor): BatchOutput {
  const order = fileOrder(tensor);
  const lengths = order.map((dim) => lengthsOf(tensor, dim)).find(Boolean);
  const rows = order.filter(({ kind }) => kind === "batch" || kind === "beam");
  return {
    array: hostArray(tensor),
    hasBatch: order.at(0)?.kind === "batch",
    lengths: lengths && {
      dtype: "int32",
      shape: rows.length > 0 ? rows.map((dim) => tensor.size(dim)) : [lengths.length],
      values: Int32Array.from(lengths),
    },
    scores: tensor.beamDim && hostArray(beamScores(tensor)),
  };
}
