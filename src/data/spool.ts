import { closeSync, mkdtempSync, openSync, readSync, rmSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { deserialize, serialize } from "node:v8";
import { fileError } from "../support/files";

/** Values by index, in a temporary file, so that their number costs no memory. */
export class Spool<T> {
  private readonly descriptor: number;
  private readonly starts: number[] = [];
  private readonly sizes: number[] = [];
  private end = 0;

  constructor() {
    this.descriptor = this.guarded(() => {
      const folder = mkdtempSync(join(tmpdir(), "migrate-"));
      const descriptor = openSync(join(folder, "spool"), "w+");
      // It lives on while it is open, and nothing is left if the process is killed.
      rmSync(folder, { recursive: true, force: true });
      return descriptor;
    });
  }

  private guarded<Result>(work: () => Result): Result {
    try {
      return work();
    } catch (error) {
      throw fileError(join(tmpdir(), "migrate-*"), "write", error);
    }
  }

  set(index: number, value: T): void {
    const bytes = serialize(value);
    [this.starts[index], this.sizes[index]] = [this.end, bytes.length];
    for (let done = 0; done < bytes.length;) {
      const position = this.end + done;
      done += this.guarded(() => writeSync(this.descriptor, bytes, done, undefined, position));
    }
    this.end += bytes.length;
  }

  get(index: number): T | undefined {
    if (this.sizes[index] === undefined) return undefined;
    const bytes = Buffer.alloc(this.sizes[index]);
    readSync(this.descriptor, bytes, 0, bytes.length, this.starts[index]);
    return deserialize(bytes) as T;
  }

  close(): void {
    closeSync(this.descriptor);
  }
}
