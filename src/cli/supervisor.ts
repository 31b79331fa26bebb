// Runs the command in a second process, because one whose heap is full cannot say so: V8 aborts it.
import { spawn } from "node:child_process";
import type { StdioOptions } from "node:child_process";
import { fstatSync, writeSync } from "node:fs";
import { Writable } from "node:stream";
import { isatty, WriteStream } from "node:tty";
import { causeOfDeath, siftStderr } from "../support/crashes";
import { endWithParent } from "../support/lifeline";

/** Holds the supervisor's process id, and the descriptor under which the command has its stderr. */
const variable = "MIGRATE_SUPERVISOR";
const relayed: readonly NodeJS.Signals[] = ["SIGINT", "SIGTERM", "SIGHUP"];

function isOpen(descriptor: number): boolean {
  try {
    return Boolean(fstatSync(descriptor));
  } catch {
    return false;
  }
}

/** The command's own messages bypass the pipe, so that they keep their order with stdout. */
function descriptorsFor(args: readonly string[]): (number | "pipe" | "ignore")[] {
  // As in `migrate <(make-net)`.
  const named = args.map((arg) => Number(/\/fd\/(\d{1,4})$/.exec(arg)?.[1] ?? 0)).filter(isOpen);
  const passed = Array.from({ length: Math.max(2, ...named) + 1 }, (_, descriptor) =>
    descriptor === 2
      ? "pipe"
      : descriptor < 2 || named.includes(descriptor)
        ? descriptor
        : "ignore",
  );
  return [...passed, 2];
}

function supervise(): void {
  const stdio = descriptorsFor(process.argv.slice(2));
  const child = spawn(process.execPath, [...process.execArgv, ...process.argv.slice(1)], {
    stdio: stdio satisfies StdioOptions,
    env: { ...process.env, [variable]: `${process.pid},${stdio.length - 1}` },
  });
  const crashReport = siftStderr(child);
  process.stderr.on("error", () => {});
  for (const signal of relayed) process.on(signal, () => child.kill(signal));
  child.on("error", ({ message }) => process.stderr.write(`error: cannot start: ${message}\n`));
  child.on("close", async (status, signal) => {
    if (signal && relayed.includes(signal)) {
      process.removeAllListeners(signal);
      return process.kill(process.pid, signal);
    }
    const hasEnded = status !== null && status >= 0 && status <= 2;
    process.exitCode = hasEnded ? status : 2;
    if (hasEnded) return;
    const { printProblems } = await import("../commands/terminal.js");
    printProblems("error", [causeOfDeath(status, signal, crashReport())]);
  });
}

/** Waits for a slow reader, so that nothing is lost at the exit. */
function blockingStream(descriptor: number): Writable {
  return new Writable({
    write(chunk: Buffer, _, done): void {
      for (let written = 0; written < chunk.length;) {
        try {
          written += writeSync(descriptor, chunk, written);
        } catch (error) {
          if ((error as NodeJS.ErrnoException).code !== "EAGAIN") break;
          Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
        }
      }
      done();
    },
  });
}

function reportTo(supervisor: number, stderr: number): void {
  const stream = isatty(stderr) ? new WriteStream(stderr) : blockingStream(stderr);
  process.stderr.on("error", () => {});
  Object.defineProperty(process, "stderr", { value: stream });
  endWithParent(supervisor);
}

/** Help takes no memory, and a debugger or profiler wants the process that it was given. */
function needsSupervisor(): boolean {
  const isHelp = process.argv.some((arg) => ["--help", "-h", "--version"].includes(arg));
  return !isHelp && !process.execArgv.some((flag) => /^--(inspect|cpu-prof|prof)/.test(flag));
}

/** Calls `command` in the second process. */
export function runSupervised(command: () => void): void {
  const given = process.env[variable];
  delete process.env[variable];
  if (given) {
    const [supervisor, stderr] = given.split(",").map(Number);
    reportTo(supervisor, stderr);
  } else if (needsSupervisor()) {
    return supervise();
  }
  command();
}
