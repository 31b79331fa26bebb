// Results go to stdout; progress, notices and errors to stderr.
import { formatProblem, InputError } from "../support/problems";
import type { Problem } from "../support/problems";
import { shortageBehind } from "../support/shortage";

const barWidth = 20;
const quietMilliseconds = 100;
let shown: { activity: string; at: number } | undefined;

/** Keeps a user's text from moving the cursor or changing the colours. */
function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, (character) => JSON.stringify(character).slice(1, -1));
}

function clearProgress(): void {
  if (shown) process.stderr.write("\r\x1b[K");
  shown = undefined;
}

/** One line that rewrites itself, and only on a terminal. */
export function showProgress(activity: string, fraction?: number): void {
  if (!process.stderr.isTTY || process.env.TERM === "dumb") return;
  const now = performance.now();
  if (shown?.activity === activity && now - shown.at < quietMilliseconds) return;
  shown = { activity, at: now };
  const bar = (done: number): string =>
    `[${"#".repeat(Math.round(done * barWidth)).padEnd(barWidth)}] ${Math.round(done * 100)}%`;
  const line = printable(
    `${activity} ${fraction === undefined ? "…" : bar(Math.min(1, fraction))}`,
  );
  process.stderr.write(`\r\x1b[K${line.slice(0, (process.stderr.columns || 80) - 1)}`);
}

export function print(text: string): void {
  clearProgress();
  process.stdout.write(text);
}

export function printAside(text: string): void {
  clearProgress();
  process.stderr.write(printable(text));
}

export function printProblems(
  label: "error" | "warning" | "notice",
  problems: readonly Problem[],
): void {
  for (const problem of problems) printAside(`${label}: ${formatProblem(problem)}\n`);
}

/** What to tell the user of any error. Only MIGRATE_DEBUG shows a stack trace. */
export function problemsOf(error: unknown): readonly Problem[] {
  const { name, message = String(error), stack, cause } = (error ?? {}) as Partial<Error>;
  if (process.env.MIGRATE_DEBUG) printAside(`${(cause as Error | undefined)?.stack ?? stack}\n`);
  if (error instanceof InputError) return error.problems;
  const shortage = shortageBehind(error);
  if (shortage) return [shortage];
  if (name === "DeviceError") return [{ message }];
  const hint = "This is a fault of returnn-migrate. MIGRATE_DEBUG=1 shows where it happened.";
  return [{ message, hint }];
}
