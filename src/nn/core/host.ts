import type { Dim } from "./dim";

/** The types of a tensor's values. There are no 16-bit or 64-bit types. */
export type DType = "float32" | "int32" | "bool";
export type HostValues = Float32Array | Int32Array | Uint8Array;

/** Small integers that steer a computation and so stay in JavaScript memory: lengths, pointers. */
export interface HostInts {
  readonly dims: readonly Dim[];
  readonly shape: readonly number[];
  readonly values: Int32Array;
}

export function product(sizes: readonly number[]): number {
  return sizes.reduce((total, size) => total * size, 1);
}

export function allocate(dtype: DType, count: number): HostValues {
  if (dtype === "float32") return new Float32Array(count);
  return dtype === "int32" ? new Int32Array(count) : new Uint8Array(count);
}

export function stridesOf(shape: readonly number[]): number[] {
  return shape.map((_, axis) => product(shape.slice(axis + 1)));
}

/** Fills `into`, row-major over `shape`, by walking `source` with the given strides. */
export function copyStrided<T extends HostValues>(
  source: HostValues,
  shape: readonly number[],
  strides: readonly number[],
  into: T,
): T {
  const position = shape.map(() => 0);
  let offset = 0;
  for (let index = 0; index < into.length; index++) {
    into[index] = source[offset];
    for (let axis = shape.length - 1; axis >= 0; axis--) {
      offset += strides[axis];
      if (++position[axis] < shape[axis]) break;
      offset -= strides[axis] * shape[axis];
      position[axis] = 0;
    }
  }
  return into;
}

export function scalarInts(value: number): HostInts {
  return { dims: [], shape: [], values: Int32Array.of(value) };
}

export function mapInts(ints: HostInts, map: (value: number) => number): HostInts {
  return { ...ints, values: ints.values.map(map) };
}

/** The values over `dims`, which must include the array's own. */
export function broadcastInts(
  ints: HostInts,
  dims: readonly Dim[],
  shape: readonly number[],
): Int32Array {
  const ownStrides = stridesOf(ints.shape);
  const strides = dims.map((dim) => ownStrides[ints.dims.findIndex((own) => own.equals(dim))] ?? 0);
  return copyStrided(ints.values, shape, strides, new Int32Array(product(shape)));
}

export function combineInts(
  a: HostInts,
  b: HostInts,
  combine: (a: number, b: number) => number,
): HostInts {
  const dims = [...a.dims];
  const shape = [...a.shape];
  b.dims.forEach((dim, axis) => {
    if (dims.some((known) => known.equals(dim))) return;
    dims.push(dim);
    shape.push(b.shape[axis]);
  });
  const right = broadcastInts(b, dims, shape);
  const values = broadcastInts(a, dims, shape).map((left, index) => combine(left, right[index]));
  return { dims, shape, values };
}

export function maxOf(values: Int32Array): number {
  return values.reduce((most, value) => Math.max(most, value), 0);
}

export function sameValues(a: ArrayLike<number>, b: ArrayLike<number>): boolean {
  if (a.length !== b.length) return false;
  for (let index = 0; index < a.length; index++) if (a[index] !== b[index]) return false;
  return true;
}
