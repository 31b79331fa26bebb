// Arrays outside any back end, and the element types that files store them in. Runs in a browser.
import { InputError } from "../support/problems";
import type { Allocate } from "./buffer-pool";

/** Row-major values in one of the three dtypes that models compute with. */
export interface HostArray {
  readonly dtype: "float32" | "int32" | "bool";
  readonly shape: number[];
  readonly values: Float32Array | Int32Array | Uint8Array;
}

const storedArrays = {
  float16: Uint16Array,
  bfloat16: Uint16Array,
  float32: Float32Array,
  float64: Float64Array,
  int8: Int8Array,
  int16: Int16Array,
  int32: Int32Array,
  int64: BigInt64Array,
  uint8: Uint8Array,
  uint16: Uint16Array,
  uint32: Uint32Array,
  uint64: BigUint64Array,
  bool: Uint8Array,
};

export type StoredType = keyof typeof storedArrays;

export function isStoredType(name: string): name is StoredType {
  return Object.hasOwn(storedArrays, name);
}

export function bytesPerElement(type: StoredType): number {
  return storedArrays[type].BYTES_PER_ELEMENT;
}

export function dtypeOf(type: StoredType): HostArray["dtype"] {
  return type === "bool" ? "bool" : type.includes("float") ? "float32" : "int32";
}

export function elementCount(shape: readonly number[]): number {
  return shape.reduce((count, size) => count * size, 1);
}

export function isShape(value: unknown): value is number[] {
  return Array.isArray(value) && value.every((size) => Number.isSafeInteger(size) && size >= 0);
}

export function formatShape(shape: readonly number[]): string {
  return `[${shape.join(", ")}]`;
}

export function zeros(dtype: HostArray["dtype"], shape: readonly number[]): HostArray {
  return { dtype, shape: [...shape], values: new storedArrays[dtype](elementCount(shape)) };
}

/** For a caller that sets every value. */
export function unsetArray(
  dtype: HostArray["dtype"],
  shape: number[],
  allocate: Allocate,
): HostArray {
  const count = elementCount(shape);
  const { buffer, byteOffset } = allocate(count * bytesPerElement(dtype));
  return { dtype, shape, values: new storedArrays[dtype](buffer, byteOffset, count) };
}

export function bytesOf({ values }: HostArray): Uint8Array {
  return new Uint8Array(values.buffer, values.byteOffset, values.byteLength);
}

function halfToFloat(bits: number): number {
  const [exponent, fraction] = [(bits >> 10) & 31, (bits & 1023) / 1024];
  const sign = bits & 0x8000 ? -1 : 1;
  if (exponent === 31) return fraction === 0 ? sign * Infinity : NaN;
  return sign * (exponent === 0 ? fraction * 2 ** -14 : (1 + fraction) * 2 ** (exponent - 15));
}

/** Little-endian bytes as an array. Shares their memory where it can. `label` names it in errors. */
export function decodeArray(
  bytes: Uint8Array,
  type: StoredType,
  shape: readonly number[],
  file: string,
  label: string,
): HostArray {
  const aligned = bytes.byteOffset % bytesPerElement(type) === 0 ? bytes : new Uint8Array(bytes);
  const count = elementCount(shape);
  const stored = new storedArrays[type](aligned.buffer as ArrayBuffer, aligned.byteOffset, count);
  const dtype = dtypeOf(type);
  if (dtype === type) return { dtype, shape: [...shape], values: stored as HostArray["values"] };

  const array = zeros(dtype, shape);
  if (type === "float64") array.values.set(stored as Float64Array);
  else if (type === "float16")
    for (let i = 0; i < count; i++) array.values[i] = halfToFloat(Number(stored[i]));
  else if (type === "bfloat16") {
    const bits = new Uint32Array(array.values.buffer);
    for (let i = 0; i < count; i++) bits[i] = Number(stored[i]) << 16;
  } else {
    for (let i = 0; i < count; i++) {
      array.values[i] = Number(stored[i]);
      if (array.values[i] !== Number(stored[i])) {
        const message = `${label} holds ${stored[i]}, which does not fit the 32-bit integers that models compute with`;
        throw new InputError({ position: { file }, message });
      }
    }
  }
  return array;
}

/** An array that is described now and made when it is its turn, so that only one is in memory. */
export interface LazyArray extends Omit<HostArray, "values"> {
  readonly name: string;
  read(): HostArray;
}
