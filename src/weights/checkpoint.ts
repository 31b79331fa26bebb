// Reads TensorFlow checkpoints, one tensor at a time.
import { existsSync, readdirSync, statSync } from "node:fs";
import { basename, dirname, format, join } from "node:path";
import { readBytes } from "../support/files";
import { InputError, nearest, quote } from "../support/problems";
import { BinaryFile } from "./binary-file";
import type { Allocate } from "./buffer-pool";
import {
  bytesPerElement,
  decodeArray,
  dtypeOf,
  elementCount,
  type HostArray,
  zeros,
} from "./host-array";
import {
  type Entry,
  parseEntry,
  parseHeader,
  shardPath,
  type Slice,
  sliceKey,
} from "./tensorflow/bundle";
import { hasTableFooter, readTable } from "./tensorflow/table";
import { type Checksum, createChecksum, MalformedError } from "./tensorflow/wire";

/** Holds no file open. */
export interface Checkpoint {
  readonly prefix: string;
  /** `dtype` is absent for what is not numbers. */
  readonly variables: ReadonlyMap<
    string,
    { readonly shape: number[]; readonly dtype?: HostArray["dtype"] }
  >;
  /** Checks the tensor's CRC. */
  read(name: string): HostArray;
}

interface Index {
  readonly shardCount: number;
  readonly variables: Map<string, Entry>;
  readonly slices: Map<string, Entry>;
}

function corrupt(file: string, cause: string): InputError {
  return new InputError({
    position: { file },
    message: `the file is corrupt: ${cause}`,
    hint: "Copy it again.",
  });
}

const partEnding = /(\.(index|meta|data-\d+-of-\d+)?|-\d{5}-of-\d{5})$/;

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}

function prefixesIn(folder: string): string[] {
  const indexes = namesIn(folder).filter((name) => name.endsWith(".index"));
  return indexes.map((name) => name.slice(0, -".index".length));
}

/** All files of the checkpoint that `path` names, without opening any. */
export function checkpointFiles(path: string): string[] {
  const prefixes = [path, path.replace(partEnding, "")].map((prefix) => basename(prefix));
  const parts = namesIn(dirname(path)).filter((name) =>
    prefixes.includes(name.replace(partEnding, "")),
  );
  return [path, ...parts.map((name) => format({ dir: dirname(path), base: name }))];
}

/** That format keeps the tensors in the table itself, in one file for each shard. */
function isOfFormatOne(file: string): boolean {
  if (file.endsWith(".index") || !statSync(file, { throwIfNoEntry: false })?.isFile()) return false;
  return withFile(file, (own) => hasTableFooter(own.read(Math.max(0, own.size - 48), own.size)));
}

function findPrefix(path: string): string {
  const stripped = path.replace(partEnding, "");
  const prefix = [path, stripped].find((candidate) => existsSync(`${candidate}.index`));
  if (prefix !== undefined) return prefix;

  const old = checkpointFiles(path).find(isOfFormatOne);
  if (old !== undefined) {
    throw new InputError({
      position: { file: old },
      message: "this checkpoint is in TensorFlow's V1 format, of before 2017, which is not read",
      hint: "Have RETURNN load it and save it again: that writes PREFIX.index and PREFIX.data-*.",
    });
  }
  const folder = existsSync(path) && statSync(path).isDirectory() ? path : dirname(path);
  const near = nearest(basename(stripped), prefixesIn(folder));
  throw new InputError({
    position: { file: path },
    message: `not a TensorFlow checkpoint: there is no ${quote(`${stripped}.index`)}`,
    hint:
      near === undefined
        ? "A checkpoint is PREFIX.index with PREFIX.data-*; give the prefix or any of these files."
        : `Did you mean ${quote(join(folder, near))}?`,
  });
}

function readIndex(file: string, checksum: Checksum): Index {
  const bytes = readBytes(file);
  if (!hasTableFooter(bytes)) {
    throw new InputError({
      position: { file },
      message: "the file is truncated or corrupt: it does not end as a checkpoint's index does",
      hint: bytes.includes("git-lfs")
        ? "It is a Git LFS pointer: run `git lfs pull`."
        : "Copy it again.",
    });
  }
  try {
    const [first, ...rows] = readTable(bytes, checksum);
    if (first?.[0].length !== 0) throw new MalformedError("it has no header");
    const { shardCount, isBigEndian } = parseHeader(first[1]);
    if (isBigEndian)
      throw new InputError({
        position: { file },
        message: "big-endian checkpoints are not supported",
      });
    const index: Index = { shardCount, variables: new Map(), slices: new Map() };
    for (const [key, value] of rows) {
      if (key[0] === 0) index.slices.set(key.toString("latin1"), parseEntry(value));
      else index.variables.set(key.toString(), parseEntry(value));
    }
    return index;
  } catch (error) {
    throw error instanceof MalformedError ? corrupt(file, error.message) : error;
  }
}

function withFile<T>(path: string, use: (file: BinaryFile) => T): T {
  const file = new BinaryFile(path);
  try {
    return use(file);
  } finally {
    file.close();
  }
}

/** Finds a missing or short shard before any work is done. */
function checkShards(prefix: string, { shardCount, variables, slices }: Index): void {
  const sizes = new Map<number, number>();
  for (const { shard, offset, size } of [...variables.values(), ...slices.values()]) {
    if (size > 0) sizes.set(shard, Math.max(sizes.get(shard) ?? 0, offset + size));
  }
  for (const [shard, size] of sizes) {
    withFile(shardPath(prefix, shard, shardCount), (file) => {
      if (file.size < size) throw file.truncated(size);
    });
  }
}

function pasteSlice(part: HostArray, slice: Slice, whole: HostArray): void {
  const length = part.shape.at(-1) ?? 1;
  for (let row = 0; row * length < part.values.length; row++) {
    let [target, rest] = [0, row * length];
    for (let axis = slice.length - 1, stride = 1; axis >= 0; stride *= whole.shape[axis--]) {
      target += (slice[axis].start + (rest % part.shape[axis])) * stride;
      rest = Math.floor(rest / part.shape[axis]);
    }
    whole.values.set(part.values.subarray(row * length, (row + 1) * length), target);
  }
}

/** `path` is the checkpoint's prefix, or any of its files. Tensors are read into what `allocate` gives. */
export async function openCheckpoint(path: string, allocate?: Allocate): Promise<Checkpoint> {
  const prefix = findPrefix(path);
  const indexFile = `${prefix}.index`;
  const checksum = await createChecksum();
  const index = readIndex(indexFile, checksum);
  checkShards(prefix, index);

  function readEntry(name: string, entry: Entry | undefined): HostArray {
    if (!entry?.type) {
      throw new InputError({
        position: { file: indexFile },
        message: `has no numbers for the variable ${quote(name)}`,
      });
    }
    const { type, shape, offset, size } = entry;
    if (entry.slices.length > 0) return joinSlices(name, entry.slices, zeros(dtypeOf(type), shape));
    if (size !== elementCount(shape) * bytesPerElement(type)) {
      throw corrupt(indexFile, `the shape of ${quote(name)} does not fit its size`);
    }
    if (size === 0) return zeros(dtypeOf(type), shape);
    const file = shardPath(prefix, entry.shard, index.shardCount);
    const bytes = withFile(file, (shard) => shard.read(offset, offset + size, allocate));
    if (checksum(bytes) !== entry.checksum)
      throw corrupt(file, `the variable ${quote(name)} fails its checksum`);
    return decodeArray(bytes, type, shape, file, `the variable ${quote(name)}`);
  }

  function joinSlices(name: string, slices: readonly Slice[], whole: HostArray): HostArray {
    let count = 0;
    for (const slice of slices) {
      const part = readEntry(name, index.slices.get(sliceKey(name, slice)));
      pasteSlice(part, slice, whole);
      count += part.values.length;
    }
    if (count !== whole.values.length)
      throw corrupt(indexFile, `the slices of ${quote(name)} do not cover it`);
    return whole;
  }

  return {
    prefix,
    variables: new Map(
      [...index.variables].map(([name, { shape, type }]) => [
        name,
        { shape, dtype: type && dtypeOf(type) },
      ]),
    ),
    read: (name) => readEntry(name, index.variables.get(name)),
  };
}
