import * as fs from "node:fs";
import { hostname } from "node:os";
import { basename, dirname, join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { InputError } from "./problems";
import { errorCodeOf } from "./shortage";

const causes: Record<string, string> = {
  ENOENT: "there is no such file or folder",
  EISDIR: "it is a folder",
  ENOTDIR: "a part of its path is not a folder",
  EEXIST: "a part of its path is not a folder",
  EACCES: "permission is denied",
  EPERM: "permission is denied",
  EROFS: "the file system is read-only",
  ENOSPC: "the disk is full",
  EDQUOT: "the disk quota is used up",
  EFBIG: "it is larger than the file system or `ulimit -f` allows",
  ENAMETOOLONG: "its name is too long",
};

/** Turns an error of the file system into one for the user, and leaves others as they are. */
export function fileError(file: string, action: "read" | "write", error: unknown): unknown {
  const { syscall, message } = (error ?? {}) as NodeJS.ErrnoException;
  const code = errorCodeOf(error);
  if (code === undefined || syscall === undefined) return error;
  return new InputError({
    position: { file },
    message: `cannot ${action} this file: ${causes[code] ?? message}.`,
  });
}

export function readBytes(file: string): Buffer {
  try {
    return fs.readFileSync(file);
  } catch (error) {
    throw fileError(file, "read", error);
  }
}

export function readText(file: string): string {
  return readBytes(file)
    .toString("utf8")
    .replace(/^\uFEFF/, "");
}

export function readTextIfPresent(file: string): string | undefined {
  return fs.existsSync(file) ? readText(file) : undefined;
}

export function readJson(file: string): unknown {
  const text = readText(file);
  try {
    return JSON.parse(text);
  } catch (error) {
    const message = `this is not valid JSON: ${(error as Error).message}`;
    throw new InputError({ position: { file }, message });
  }
}

const unfinished = new Set<string>();
const signals = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
let draftCount = 0;
let isGuarding = false;

function removeUnfinished(): void {
  for (const draft of unfinished) fs.rmSync(draft, { force: true });
}

function endBySignal(signal: NodeJS.Signals): void {
  // Whether to end is up to a program that listens too.
  if (process.listenerCount(signal) > 1) return;
  removeUnfinished();
  setGuards(false);
  process.kill(process.pid, signal);
}

/** Listeners delay a signal until the running computation ends, so they stay only while needed. */
function setGuards(wanted: boolean): void {
  if (wanted === isGuarding) return;
  isGuarding = wanted;
  process[wanted ? "on" : "off"]("exit", removeUnfinished);
  for (const signal of signals) process[wanted ? "on" : "off"](signal, endBySignal);
}

/** Lets a signal that came during a write take effect. To be awaited before a long computation. */
export async function afterWriting(): Promise<void> {
  // Signals are delivered between two turns of the event loop.
  await nextTurn();
  await nextTurn();
  if (unfinished.size === 0) setGuards(false);
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== "ESRCH";
  }
}

/** A new name for a draft of `target`. Removes those that a process killed outright left behind. */
function draftName(target: string): string {
  const folder = dirname(target);
  const prefix = `.${basename(target).slice(0, 40)}.${hostname().slice(0, 30)}-`;
  for (const name of fs.readdirSync(folder)) {
    const pid = name.startsWith(prefix) && /^(\d+)-\d+\.tmp$/.exec(name.slice(prefix.length))?.[1];
    if (pid && !isRunning(Number(pid))) fs.rmSync(join(folder, name), { force: true });
  }
  return join(folder, `${prefix}${process.pid}-${draftCount++}.tmp`);
}

/** A file that appears under its name, whole, on `commit`. Until then an older one stays as it is. */
export class DraftFile {
  private readonly target: string;
  private readonly draft: string | undefined;
  private descriptor: number | undefined;

  constructor(readonly file: string) {
    try {
      const existing = fs.statSync(file, { throwIfNoEntry: false });
      // Renaming would replace a link, a pipe or /dev/null instead of writing to it.
      this.target = existing?.isFile() ? fs.realpathSync.native(file) : file;
      if (!existing || existing.isFile()) {
        fs.mkdirSync(dirname(this.target), { recursive: true });
        this.draft = draftName(this.target);
        setGuards(true);
        unfinished.add(this.draft);
      }
      this.descriptor = fs.openSync(this.draft ?? this.target, "w", existing?.mode);
    } catch (error) {
      this.discard();
      throw fileError(file, "write", error);
    }
  }

  /** For a library that opens files by name. */
  get pathWhileWriting(): string {
    return this.draft ?? this.target;
  }

  /** Appends, or writes at the byte `position`. */
  write(data: string | Uint8Array, position?: number): void {
    if (this.descriptor === undefined) throw new Error(`${this.file} is closed`);
    const bytes = typeof data === "string" ? Buffer.from(data) : data;
    try {
      for (let done = 0; done < bytes.length;) {
        const at = position === undefined ? null : position + done;
        done += fs.writeSync(
          this.descriptor,
          bytes,
          done,
          Math.min(bytes.length - done, 1 << 30),
          at,
        );
      }
    } catch (error) {
      throw fileError(this.file, "write", error);
    }
  }

  commit(): void {
    try {
      this.close();
      if (this.draft) fs.renameSync(this.draft, this.target);
    } catch (error) {
      throw fileError(this.file, "write", error);
    } finally {
      this.discard();
    }
  }

  /** Harmless after `commit`, so it fits a `finally`. */
  discard(): void {
    this.close();
    if (!this.draft || !unfinished.delete(this.draft)) return;
    fs.rmSync(this.draft, { force: true });
    void afterWriting();
  }

  private close(): void {
    const { descriptor } = this;
    // A network file system reports a full disk only here, and closes the file all the same.
    this.descriptor = undefined;
    if (descriptor !== undefined) fs.closeSync(descriptor);
  }
}

/** Writes a file whole or not at all, making its folder if need be. */
export function writeFileAtomically(file: string, data: string | Uint8Array): void {
  writeFilesAtomically([[file, data]]);
}

/** Writes files that belong together: none is replaced until all are written. */
export function writeFilesAtomically(
  files: Iterable<readonly [string, string | Uint8Array]>,
): void {
  const drafts: DraftFile[] = [];
  try {
    for (const [file, data] of files) {
      const draft = new DraftFile(file);
      drafts.push(draft);
      draft.write(data);
    }
    for (const draft of drafts) draft.commit();
  } finally {
    for (const draft of drafts) draft.discard();
  }
}
