// NumPy's .npz files: a zip archive with one .npy member for each array.
import { Zip, ZipPassThrough } from "fflate";
import { InputError, quote } from "../support/problems";
import { writeChunks } from "./binary-file";
import {
  bytesOf,
  bytesPerElement,
  decodeArray,
  elementCount,
  type HostArray,
  isShape,
  isStoredType,
} from "./host-array";
import { applySteps } from "./steps";
import { ZipArchive } from "./zip";

const magic = "\x93NUMPY";
const kinds: Record<string, string> = { f: "float", i: "int", u: "uint" };
const descriptions = { float32: "<f4", int32: "<i4", bool: "|b1" };

function splitNpy(bytes: Buffer): { header: string; data: Buffer } | undefined {
  if (bytes.length < 12 || bytes.toString("latin1", 0, 6) !== magic) return undefined;
  const lengthBytes = bytes[6] === 1 ? 2 : 4;
  const dataStart = 8 + lengthBytes + bytes.readUIntLE(8, lengthBytes);
  const header = bytes.toString("latin1", 8 + lengthBytes, dataStart);
  return { header, data: bytes.subarray(dataStart) };
}

function parseNpy(bytes: Buffer, file: string, name: string): HostArray {
  const fail = (message: string, hint?: string): never => {
    throw new InputError({ position: { file }, message: `${quote(name)} ${message}`, hint });
  };
  const { header, data } = splitNpy(bytes) ?? fail("is not a NumPy array");

  const description = /'descr':\s*'([^']*)'/.exec(header)?.[1] ?? "structured";
  const [, byteOrder, kind, width] = /^([<>|=])([fiub])(\d)$/.exec(description) ?? [];
  const type = kind === "b" ? "bool" : `${kinds[kind]}${8 * Number(width)}`;
  if (!isStoredType(type)) {
    return fail(
      `has the dtype ${quote(description)}, which is not of real numbers or booleans`,
      "Pad sequences into one numeric array, and give their lengths as NAME_lengths.",
    );
  }
  const sizes = /'shape':\s*\(([^)]*)\)/.exec(header)?.[1].split(",");
  const shape = sizes?.filter((size) => size.trim()).map((size) => parseInt(size, 10));
  if (!isShape(shape) || data.length !== elementCount(shape) * bytesPerElement(type)) {
    return fail("is corrupt: its shape does not fit its data");
  }
  if (byteOrder === ">" && width !== "1")
    data[width === "2" ? "swap16" : width === "4" ? "swap32" : "swap64"]();

  if (!/'fortran_order':\s*True/.test(header))
    return decodeArray(data, type, shape, file, quote(name));
  const transposed = decodeArray(data, type, shape.toReversed(), file, quote(name));
  return applySteps(transposed, [{ op: "transpose", order: [...shape.keys()].reverse() }]);
}

/** An array is parsed when it is asked for, so those that nothing reads may be of any kind. */
export class NpzFile {
  private readonly members = new Map<string, Buffer>();
  private readonly parsed = new Map<string, HostArray>();

  constructor(private readonly path: string) {
    const hint = "Write it with numpy.savez(FILE, NAME=array).";
    const archive = new ZipArchive(path, { message: "not an .npz file", hint });
    try {
      for (const name of archive.names())
        this.members.set(name.replace(/\.npy$/, ""), archive.read(name));
    } finally {
      archive.close();
    }
  }

  keys(): MapIterator<string> {
    return this.members.keys();
  }

  has(name: string): boolean {
    return this.members.has(name);
  }

  /** Floats of any width become float32, integers int32. */
  get(name: string): HostArray | undefined {
    const bytes = this.members.get(name);
    if (bytes && !this.parsed.has(name)) this.parsed.set(name, parseNpy(bytes, this.path, name));
    return this.parsed.get(name);
  }

  /** Undefined unless there is an array of `str` or `bytes` of this name. */
  strings(name: string): string[] | undefined {
    const npy = splitNpy(this.members.get(name) ?? Buffer.alloc(0));
    const [, kind, count] = /'descr':\s*'(<U|\|S)([1-9]\d*)'/.exec(npy?.header ?? "") ?? [];
    if (!npy || !kind) return undefined;
    const width = Number(count) * (kind === "<U" ? 4 : 1);
    return Array.from({ length: Math.floor(npy.data.length / width) }, (_, index) => {
      const bytes = npy.data.subarray(index * width, (index + 1) * width);
      const points = kind === "<U" && new Uint32Array(new Uint8Array(bytes).buffer);
      const text = points ? String.fromCodePoint(...points) : bytes.toString();
      return text.replace(/\0+$/, "");
    });
  }
}

export function readNpz(path: string): Map<string, HostArray> {
  const file = new NpzFile(path);
  return new Map([...file.keys()].map((name) => [name, file.get(name) as HostArray]));
}

/** An array whose bytes are made piece by piece as it is written. */
export interface NpyMember {
  readonly name: string;
  /** A number stands for strings of that many characters. */
  readonly type: HostArray["dtype"] | number;
  readonly shape: readonly number[];
  chunks(): Iterable<Uint8Array>;
}

export function arrayMember(name: string, array: HostArray): NpyMember {
  return { name, type: array.dtype, shape: array.shape, chunks: () => [bytesOf(array)] };
}

export function stringsMember(name: string, strings: readonly string[]): NpyMember {
  const width = strings.reduce((most, text) => Math.max(most, [...text].length), 1);
  function* chunks(): Generator<Uint8Array> {
    for (const text of strings) {
      const points = new Uint32Array(width);
      points.set(Array.from(text, (character) => character.codePointAt(0) as number));
      yield new Uint8Array(points.buffer);
    }
  }
  return { name, type: width, shape: [strings.length], chunks };
}

function npyHeader({ type, shape }: NpyMember): Buffer {
  const description = typeof type === "number" ? `<U${type}` : descriptions[type];
  const sizes = shape.map((size) => `${size},`).join(" ");
  const dict = `{'descr': '${description}', 'fortran_order': False, 'shape': (${sizes})}`;
  const header = Buffer.alloc(Math.ceil((dict.length + 11) / 64) * 64, " ");
  header.write(`${magic}\x01\x00\x00\x00${dict}`, "latin1");
  header.writeUInt16LE(header.length - 10, 8);
  header.write("\n", header.length - 1);
  return header;
}

function* zipped(members: readonly NpyMember[]): Generator<Uint8Array> {
  const ready: Uint8Array[] = [];
  const zip = new Zip((error, chunk) => {
    if (error) throw error;
    ready.push(chunk);
  });
  for (const member of members) {
    const entry = new ZipPassThrough(`${member.name}.npy`);
    // A fixed date makes equal arrays give equal files.
    entry.mtime = new Date(2000, 0, 1);
    zip.add(entry);
    entry.push(npyHeader(member));
    for (const chunk of member.chunks()) {
      entry.push(chunk);
      yield* ready.splice(0);
    }
    entry.push(new Uint8Array(), true);
  }
  zip.end();
  yield* ready;
}

/** Leaves room for the headers below 4 GiB, past which a zip needs an extension that fflate lacks. */
const maxBytes = 4_200_000_000;

export function writeNpzMembers(path: string, members: readonly NpyMember[]): void {
  const sizeOf = ({ type, shape }: NpyMember): number =>
    elementCount(shape) * (typeof type === "number" ? 4 * type : bytesPerElement(type));
  if (members.reduce((sum, member) => sum + sizeOf(member), 0) > maxBytes) {
    throw new InputError({
      position: { file: path },
      message: "the arrays take more than 4 GB",
      hint: "Use a smaller batch, or write an .hdf file.",
    });
  }
  writeChunks(path, zipped(members));
}

export function writeNpz(path: string, arrays: ReadonlyMap<string, HostArray>): void {
  writeNpzMembers(
    path,
    [...arrays].map(([name, array]) => arrayMember(name, array)),
  );
}
