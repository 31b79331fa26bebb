// Reads zip archives as NumPy and Python write them. Unlike fflate's reader, this one checks the CRCs.
import { gzipSync, inflateRawSync } from "node:zlib";
import { InputError, type Problem, quote } from "../support/problems";
import { BinaryFile } from "./binary-file";

const endSignature = Buffer.from("PK\x05\x06", "latin1");
const endSize = 22;
const zip64LocatorSignature = 0x07064b50;
const entrySignature = 0x02014b50;
const [stored, deflated] = [0, 8];
/** A field with this value has its real one in the zip64 extension. */
const overflow = 0xffffffff;

/** Taken from a gzip trailer, since zlib.crc32 is missing before Node 20.15. */
function crc32(bytes: Uint8Array): number {
  const gzip = gzipSync(bytes, { level: 0, chunkSize: Math.min(1 << 20, bytes.length + 1024) });
  return gzip.readUInt32LE(gzip.length - 8);
}

function readDirectory(file: BinaryFile): Buffer | undefined {
  const tail = file.read(Math.max(0, file.size - 66_000), file.size);
  const end = tail.lastIndexOf(endSignature);
  if (end < 0 || end + endSize > tail.length) return undefined;
  let [size, start] = [tail.readUInt32LE(end + 12), tail.readUInt32LE(end + 16)];
  if (end >= 20 && tail.readUInt32LE(end - 20) === zip64LocatorSignature) {
    const at = Number(tail.readBigUInt64LE(end - 12));
    const record = file.read(at, at + 56);
    [size, start] = [40, 48].map((field) => Number(record.readBigUInt64LE(field)));
  }
  return file.read(start, start + size);
}

function widen(fields: readonly number[], extra: Buffer): number[] {
  let at = 0;
  while (at + 4 <= extra.length && extra.readUInt16LE(at) !== 1)
    at += 4 + extra.readUInt16LE(at + 2);
  return fields.map((value) =>
    value === overflow ? Number(extra.readBigUInt64LE((at += 8) - 4)) : value,
  );
}

/** Reads a member when it is asked for, so that the archive's size does not matter. */
export class ZipArchive {
  private readonly file: BinaryFile;
  private readonly directory: Buffer;
  /** Where each member's entry starts in the directory. */
  private readonly entries = new Map<string, number>();

  /** `ifNoZip` is what to say of a file of another kind. */
  constructor(path: string, ifNoZip: Problem = { message: "not a zip file" }) {
    this.file = new BinaryFile(path);
    try {
      this.directory = this.guarded(() => this.list(ifNoZip));
    } catch (error) {
      this.close();
      throw error;
    }
  }

  private fail(message: string, hint = "Copy or save it again."): never {
    throw new InputError({ position: { file: this.file.path }, message, hint });
  }

  private guarded<T>(read: () => T): T {
    try {
      return read();
    } catch (error) {
      // Reads past a buffer's end, and zlib's errors.
      if (error instanceof InputError) throw error;
      return this.fail("the file is corrupt");
    }
  }

  private list({ message, hint }: Problem): Buffer {
    const directory = readDirectory(this.file);
    if (!directory) {
      const start = this.file.read(0, Math.min(2, this.file.size)).toString();
      return start === "PK" ? this.fail("the file is truncated") : this.fail(message, hint);
    }
    for (let at = 0; at < directory.length;) {
      if (directory.readUInt32LE(at) !== entrySignature) this.fail("the file is corrupt");
      const nameEnd = at + 46 + directory.readUInt16LE(at + 28);
      this.entries.set(directory.toString("utf8", at + 46, nameEnd), at);
      at = nameEnd + directory.readUInt16LE(at + 30) + directory.readUInt16LE(at + 32);
    }
    return directory;
  }

  names(): string[] {
    return [...this.entries.keys()];
  }

  has(name: string): boolean {
    return this.entries.has(name);
  }

  read(name: string): Buffer {
    const { file, directory } = this;
    const at = this.entries.get(name) ?? this.fail(`there is no member ${quote(name)}`);
    return this.guarded(() => {
      const nameEnd = at + 46 + directory.readUInt16LE(at + 28);
      const extraEnd = nameEnd + directory.readUInt16LE(at + 30);
      const narrow = [24, 20, 42].map((field) => directory.readUInt32LE(at + field));
      const [size, packedSize, offset] = widen(narrow, directory.subarray(nameEnd, extraEnd));
      const method = directory.readUInt16LE(at + 10);
      if (method !== stored && method !== deflated) {
        this.fail(`${quote(name)} has an unsupported compression`, "Use deflate, or none.");
      }
      const local = file.read(offset, offset + 30);
      const start = offset + 30 + local.readUInt16LE(26) + local.readUInt16LE(28);
      const packed = file.read(start, start + packedSize);
      const bytes =
        method === stored ? packed : inflateRawSync(packed, { maxOutputLength: size + 1 });
      if (crc32(bytes) === directory.readUInt32LE(at + 16)) return bytes;
      return this.fail(`the file is corrupt: ${quote(name)} fails its checksum`);
    });
  }

  close(): void {
    this.file.close();
  }
}
