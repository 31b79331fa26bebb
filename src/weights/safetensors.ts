// Safetensors files on disk, one tensor at a time.
import { InputError, quote } from "../support/problems";
import { BinaryFile, writeChunks } from "./binary-file";
import {
  bytesOf,
  bytesPerElement,
  decodeArray,
  elementCount,
  type HostArray,
  type LazyArray,
} from "./host-array";
import { parseSafetensorsHeader, versionKey, weightsVersion } from "./safetensors-parser";

export interface SafetensorsFile {
  readonly shapes: ReadonlyMap<string, number[]>;
  readonly metadata: Record<string, string>;
  read(name: string): HostArray;
  close(): void;
}

export function openSafetensors(path: string): SafetensorsFile {
  const file = new BinaryFile(path);
  try {
    const { entries, metadata } = parseSafetensorsHeader(file.read.bind(file), file.size, path);
    return {
      shapes: new Map([...entries].map(([name, { shape }]) => [name, shape])),
      metadata,
      read(name) {
        const entry = entries.get(name);
        if (!entry)
          throw new InputError({ position: { file: path }, message: `has no ${quote(name)}` });
        return decodeArray(
          file.read(entry.start, entry.end),
          entry.type,
          entry.shape,
          path,
          quote(name),
        );
      },
      close: () => file.close(),
    };
  } catch (error) {
    file.close();
    throw error;
  }
}

const typeNames = { float32: "F32", int32: "I32", bool: "BOOL" };

export function byteLength({ shape, dtype }: Omit<HostArray, "values">): number {
  return elementCount(shape) * bytesPerElement(dtype);
}

/** The file's header, and then each tensor's bytes. */
export function* safetensorsChunks(
  tensors: readonly LazyArray[],
  metadata: Record<string, string> = {},
): Generator<Uint8Array> {
  let end = 0;
  const entries = tensors.map((tensor) => {
    const offsets = [end, (end += byteLength(tensor))];
    return [
      tensor.name,
      { dtype: typeNames[tensor.dtype], shape: tensor.shape, data_offsets: offsets },
    ];
  });
  const versioned = { ...metadata, [versionKey]: String(weightsVersion) };
  const json = JSON.stringify(Object.fromEntries([["__metadata__", versioned], ...entries]));
  // Spaces align the data, which lets readers use it in place.
  const header = Buffer.alloc(8 + Math.ceil(Buffer.byteLength(json) / 8) * 8, " ");
  header.writeBigUInt64LE(BigInt(header.length - 8));
  header.write(json, 8);
  yield header;
  for (const tensor of tensors) {
    const bytes = bytesOf(tensor.read());
    if (bytes.length !== byteLength(tensor)) throw new Error(`${tensor.name} changed its size`);
    yield bytes;
  }
}

export function writeSafetensors(
  path: string,
  tensors: readonly LazyArray[],
  metadata?: Record<string, string>,
): void {
  writeChunks(path, safetensorsChunks(tensors, metadata));
}
