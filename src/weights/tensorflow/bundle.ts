// The rows of a checkpoint's index: TensorFlow's "tensor bundle".
import type { StoredType } from "../host-array";
import { encodeField, Message } from "./wire";

const typeNumbers: Record<StoredType, number> = {
  float32: 1,
  float64: 2,
  int32: 3,
  uint8: 4,
  int16: 5,
  int8: 6,
  int64: 9,
  bool: 10,
  bfloat16: 14,
  uint16: 17,
  float16: 19,
  uint32: 22,
  uint64: 23,
};
const typesByNumber = new Map(
  Object.entries(typeNumbers).map(([type, number]) => [number, type as StoredType]),
);

const headerFields = { shardCount: 1, endianness: 2, version: 3 };
const entryFields = { type: 1, shape: 2, shard: 3, offset: 4, size: 5, checksum: 6, slices: 7 };
const dimField = 2;

/** For each axis, a part of it. A length of -1 means the whole axis. */
export type Slice = readonly { readonly start: number; readonly length: number }[];

export interface Entry {
  /** Absent for strings and other types that no weight has. */
  readonly type?: StoredType;
  readonly shape: number[];
  readonly shard: number;
  readonly offset: number;
  readonly size: number;
  readonly checksum: number;
  /** Of a partitioned variable, whose data is in other entries. */
  readonly slices: readonly Slice[];
}

export function parseHeader(bytes: Buffer): { shardCount: number; isBigEndian: boolean } {
  const header = new Message(bytes);
  return {
    shardCount: header.number(headerFields.shardCount),
    isBigEndian: header.number(headerFields.endianness) === 1,
  };
}

export function formatHeader(): Buffer {
  const producer = encodeField.number(1, 1);
  return Buffer.concat([
    encodeField.number(headerFields.shardCount, 1),
    encodeField.message(headerFields.version, producer),
  ]);
}

export function parseEntry(bytes: Buffer): Entry {
  const entry = new Message(bytes);
  const dims = entry.messages(entryFields.shape).flatMap((shape) => shape.messages(dimField));
  return {
    type: typesByNumber.get(entry.number(entryFields.type)),
    shape: dims.map((dim) => dim.number(1)),
    shard: entry.number(entryFields.shard),
    offset: entry.number(entryFields.offset),
    size: entry.number(entryFields.size),
    checksum: entry.number(entryFields.checksum),
    slices: entry
      .messages(entryFields.slices)
      .map((slice) =>
        slice
          .messages(1)
          .map((extent) => ({ start: extent.number(1), length: extent.number(2, -1) })),
      ),
  };
}

export function formatEntry({
  type,
  shape,
  offset,
  size,
  checksum,
}: Omit<Required<Entry>, "shard" | "slices">): Buffer {
  const dims = shape.map((length) => encodeField.message(dimField, encodeField.number(1, length)));
  return Buffer.concat([
    encodeField.number(entryFields.type, typeNumbers[type]),
    encodeField.message(entryFields.shape, ...dims),
    encodeField.number(entryFields.offset, offset),
    encodeField.number(entryFields.size, size),
    encodeField.fixed32(entryFields.checksum, checksum),
  ]);
}

/** A number that sorts as its bytes do: as many one bits as it has bytes, a zero bit, the value. */
function orderedNumber(value: number): string {
  if (value < 0) return String.fromCharCode(0x80 + value);
  let length = 1;
  while (value >= 2 ** (7 * length - 1)) length++;
  const bits = (((1n << BigInt(length)) - 1n) << BigInt(7 * length)) | BigInt(value);
  return Buffer.from(bits.toString(16), "hex").toString("latin1");
}

/** The key of the entry with one slice's data. Such keys start with a zero byte. */
export function sliceKey(name: string, slice: Slice): string {
  const extents = slice.map(({ start, length }) => orderedNumber(start) + orderedNumber(length));
  const nameBytes = Buffer.from(name).toString("latin1");
  return `\0${nameBytes}\0\x01\x01${String.fromCharCode(slice.length)}${extents.join("")}`;
}

export function shardPath(prefix: string, shard: number, shardCount: number): string {
  const [own, count] = [shard, shardCount].map((number) => String(number).padStart(5, "0"));
  return `${prefix}.data-${own}-of-${count}`;
}
