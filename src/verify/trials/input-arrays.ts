// Files hold inputs with the batch axis first; a net may want another order.
import type { NetData } from "../../legacy/graph/data";
import type { NetDim } from "../../legacy/graph/dim";
import type { ValueAxis } from "../../legacy/run/options";
import { dot, forEachRun, type LabelledArray, stridesOf } from "../checks/arrays";
import { sizeOf } from "./noise";

export const arrayTypes = { float32: Float32Array, int32: Int32Array, bool: Uint8Array };

export function batchFirst({ dims }: NetData): NetDim[] {
  return dims.toSorted((a, b) => Number(b.kind === "batch") - Number(a.kind === "batch"));
}

export function fitsInput(data: NetData, shape: readonly number[]): boolean {
  const dims = batchFirst(data);
  return (
    dims.length === shape.length && dims.every(({ size }, at) => (size ?? shape[at]) === shape[at])
  );
}

/** The values in the input's layout and dtype: cut to the longest sequence, and zero past the others. */
export function inputArray(
  data: NetData,
  shape: readonly number[],
  values: ArrayLike<number>,
  lengths: readonly number[] | undefined,
): LabelledArray {
  const { dims } = data;
  const batchAxis = dims.findIndex((dim) => dim.kind === "batch");
  const storedAxis = (axis: number): number =>
    axis === batchAxis ? 0 : axis + Number(axis < batchAxis);
  const timeAxis = dims.findIndex((dim) => dim.kind !== "batch" && dim.size === null);
  const axes = dims.map(({ kind, name, size: fixed }, axis): ValueAxis => {
    const size = shape[storedAxis(axis)];
    if (kind === "batch") return { kind, name, size };
    if (fixed !== null) return { kind: "static", name, size };
    const own =
      axis === timeAxis && lengths
        ? lengths
        : Array<number>(batchAxis < 0 ? 1 : shape[0]).fill(size);
    return {
      kind: "dynamic",
      name,
      size: Math.min(
        size,
        own.reduce((a, b) => Math.max(a, b), 0),
      ),
      lengths: own,
    };
  });
  const result = new arrayTypes[data.dtype](sizeOf(axes.map((axis) => axis.size)));
  const strides = stridesOf(axes);
  const storedStrides = axes.map((_, axis) => sizeOf(shape.slice(storedAxis(axis) + 1)));
  const step = storedStrides.at(-1) ?? 1;
  forEachRun(axes, (index, count) => {
    const [to, from] = [dot(index, strides), dot(index, storedStrides)];
    for (let along = 0; along < count; along++) result[to + along] = values[from + along * step];
  });
  return { values: result, axes };
}
