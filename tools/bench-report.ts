// The table that the benchmarks print.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { corpus, returnnPython } from "../test/support/environment";
import type { Cost } from "./bench-processes";

const hasCorpus = existsSync(join(corpus, "index.json"));
export const printRow = (...cells: string[]) => console.log(`| ${cells.join(" | ")} |`);
const rounded = (value: number) => String(Number(value.toPrecision(3)));
const seconds = (value: number) => `${rounded(value)} s`;
export const megabytes = (bytes: number) => `${Math.round(bytes / 1e6)} MB`;

export function report(
  what: string,
  ours: number,
  other: number,
  target: number,
  unit = seconds,
  byCpu = "",
): void {
  const isMet = ours / other <= target;
  printRow(
    what,
    unit(ours),
    unit(other),
    rounded(ours / other),
    rounded(target),
    isMet ? "yes" : "**no**",
    byCpu,
  );
}

export function reportTime(what: string, ours: Cost, other: Cost, target: number): void {
  report(what, ours.wall, other.wall, target, seconds, rounded(ours.cpu / other.cpu));
}

export const skips: string[] = [];

/** One that fails or lacks something does not stop the others. */
export function attempt(
  what: string,
  needs: { returnn?: true; corpus?: true },
  measure: () => void,
): void {
  if (needs.returnn && !returnnPython)
    return void skips.push(`${what}: set MIGRATE_RETURNN_PYTHON`);
  if (needs.corpus && !hasCorpus) return void skips.push(`${what}: set MIGRATE_CORPUS`);
  try {
    measure();
  } catch (error) {
    skips.push(`${what} failed with ${error.message}`);
    process.exitCode = 1;
  }
}

export function reportVerifyMemory(what: string, peakBytes: number, parameters: number): void {
  const label = `\`verify\` memory, ${what} (${Math.round(parameters / 1e6)}M)`;
  report(label, peakBytes, 1e9 + 3 * 4 * parameters, 1, megabytes);
}
