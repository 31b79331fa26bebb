// Reads the safetensors format from memory. Runs in a browser.
import { InputError, quote } from "../support/problems";
import {
  bytesPerElement,
  decodeArray,
  elementCount,
  type HostArray,
  isShape,
  type StoredType,
} from "./host-array";

/** Of the layouts of our parameters, in the metadata key `versionKey`. */
export const weightsVersion = 1;
export const versionKey = "returnn-migrate.version";

const safetensorsTypes = new Map<unknown, StoredType>(
  Object.entries({
    F16: "float16",
    BF16: "bfloat16",
    F32: "float32",
    F64: "float64",
    I8: "int8",
    I16: "int16",
    I32: "int32",
    I64: "int64",
    U8: "uint8",
    U16: "uint16",
    U32: "uint32",
    U64: "uint64",
    BOOL: "bool",
  } as const),
);

export interface SafetensorsEntry {
  readonly type: StoredType;
  readonly shape: number[];
  /** From the start of the file. */
  readonly start: number;
  readonly end: number;
}

export interface SafetensorsHeader {
  readonly entries: Map<string, SafetensorsEntry>;
  readonly metadata: Record<string, string>;
}

const maxHeaderLength = 100_000_000;

/** `read` gives the bytes from `start` to `end` of a file of `size` bytes. */
export function parseSafetensorsHeader(
  read: (start: number, end: number) => Uint8Array,
  size: number,
  file: string,
): SafetensorsHeader {
  const fail = (message: string, hint?: string): never => {
    throw new InputError({ position: { file }, message, hint });
  };
  const notSafetensors = (): never =>
    fail(
      "not a safetensors file",
      "A TensorFlow checkpoint is converted with --checkpoint PREFIX --weights OUT.safetensors.",
    );
  const truncated = (needed: number): never =>
    fail(
      `the file is truncated: it has ${size} bytes and needs ${needed}`,
      "Copy or convert it again.",
    );

  if (size < 9) notSafetensors();
  const front = read(0, 9);
  const length = Number(new DataView(front.buffer, front.byteOffset).getBigUint64(0, true));
  if (length > maxHeaderLength || front[8] !== "{".charCodeAt(0)) notSafetensors();
  const dataStart = 8 + length;
  if (dataStart > size) truncated(dataStart);

  let header: Record<string, { dtype?: unknown; shape?: unknown; data_offsets?: unknown } | null>;
  try {
    header = JSON.parse(new TextDecoder().decode(read(8, dataStart)));
  } catch {
    return fail("the file is corrupt: its header is not JSON");
  }
  const metadata = (header.__metadata__ ?? {}) as Record<string, string>;
  if (Number(metadata[versionKey] ?? 1) > weightsVersion) {
    fail(
      `the weights have format version ${quote(String(metadata[versionKey]))}, and this release reads up to ${weightsVersion}`,
      "Update returnn-migrate.",
    );
  }

  const entries = new Map<string, SafetensorsEntry>();
  for (const [name, entry] of Object.entries(header)) {
    if (name === "__metadata__") continue;
    const { dtype, shape, data_offsets: offsets } = entry ?? {};
    const type =
      safetensorsTypes.get(dtype) ??
      fail(`${quote(name)} has the unsupported dtype ${JSON.stringify(dtype)}`);
    if (
      !isShape(shape) ||
      !isShape(offsets) ||
      offsets[1] - offsets[0] !== elementCount(shape) * bytesPerElement(type)
    ) {
      return fail(`the file is corrupt: the shape of ${quote(name)} does not fit its offsets`);
    }
    entries.set(name, { type, shape, start: dataStart + offsets[0], end: dataStart + offsets[1] });
  }
  const needed = [...entries.values()].reduce((most, { end }) => Math.max(most, end), 0);
  if (needed > size) truncated(needed);
  return { entries, metadata };
}

/** The arrays share the memory of `data` where they can. `file` names it in errors. */
export function parseSafetensors(
  data: Uint8Array | ArrayBuffer,
  file = "weights",
): { tensors: Map<string, HostArray>; metadata: Record<string, string> } {
  const bytes = ArrayBuffer.isView(data) ? data : new Uint8Array(data);
  const { entries, metadata } = parseSafetensorsHeader(
    (start, end) => bytes.subarray(start, end),
    bytes.length,
    file,
  );
  const tensors = new Map<string, HostArray>();
  for (const [name, { type, shape, start, end }] of entries) {
    tensors.set(name, decodeArray(bytes.subarray(start, end), type, shape, file, quote(name)));
  }
  return { tensors, metadata };
}
