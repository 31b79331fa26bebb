import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import { DraftFile, fileError } from "../support/files";
import { InputError } from "../support/problems";
import { allocateFresh } from "./buffer-pool";

const maxBytesPerRead = 1 << 30;

/** A file that is read in pieces, so that its size does not matter. */
export class BinaryFile {
  readonly size: number;
  private readonly descriptor: number;

  constructor(readonly path: string) {
    try {
      this.descriptor = openSync(path, "r");
      this.size = fstatSync(this.descriptor).size;
    } catch (error) {
      throw fileError(path, "read", error);
    }
  }

  read(start: number, end: number, allocate = allocateFresh): Buffer {
    if (end > this.size) throw this.truncated(end);
    const bytes = Buffer.from(allocate(end - start).buffer, 0, end - start);
    try {
      for (let done = 0; done < bytes.length;) {
        const wanted = Math.min(bytes.length - done, maxBytesPerRead);
        const count = readSync(this.descriptor, bytes, done, wanted, start + done);
        if (count === 0) throw this.truncated(end);
        done += count;
      }
    } catch (error) {
      throw fileError(this.path, "read", error);
    }
    return bytes;
  }

  truncated(needed: number): InputError {
    return new InputError({
      position: { file: this.path },
      message: `the file is truncated: it has ${this.size} bytes and needs at least ${needed}`,
      hint: "Copy it again.",
    });
  }

  close(): void {
    closeSync(this.descriptor);
  }
}

/** Whole or not at all. */
export function writeChunks(path: string, chunks: Iterable<Uint8Array>): void {
  const draft = new DraftFile(path);
  try {
    for (const chunk of chunks) draft.write(chunk);
    draft.commit();
  } finally {
    draft.discard();
  }
}
