// Says why a Node process of ours died, which that process cannot do itself.
import type { ChildProcess } from "node:child_process";
import type { Problem } from "./problems";
import { memoryHint } from "./shortage";

const crashStart = /\n?<--- Last few GCs|FATAL ERROR: |\n?#\n# Fatal /;

/** Passes a child's stderr on, up to V8's report of a crash. Returns a getter for that report. */
export function siftStderr(child: ChildProcess): () => string {
  let report = "";
  child.stderr?.setEncoding("utf8").on("data", (text: string) => {
    const start = report ? 0 : text.search(crashStart);
    if (start >= 0) report += text.slice(start);
    const shown = start < 0 || process.env.MIGRATE_DEBUG ? text : text.slice(0, start);
    if (shown) process.stderr.write(shown);
  });
  return () => report;
}

export function causeOfDeath(
  status: number | null,
  signal: NodeJS.Signals | null,
  report: string,
): Problem {
  if (
    /out of memory|\bOOM\b|invalid (array|table) (length|size)|invalid size error/i.test(report)
  ) {
    return {
      message: "out of memory: the JavaScript heap is full.",
      hint: "Raise its limit, as in NODE_OPTIONS=--max-old-space-size=8192, or use a smaller batch or beam.",
    };
  }
  if (signal === "SIGKILL") {
    const message = "the process that did the work was killed, most likely for lack of memory.";
    return { message, hint: memoryHint };
  }
  return {
    message: `the process that did the work ended early (${signal ?? `status ${status}`}).`,
    hint: report ? "MIGRATE_DEBUG=1 shows Node's report." : undefined,
  };
}
