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
  unit = seconds,
  byCpu = "",
): void {
  printRow(what, unit(ours), unit(other), rounded(ours / other), byCpu);
}

export function reportTime(what: string, ours: Cost, other: Cost): void {
  report(what, ours.wall, other.wall, seconds, rounded(ours.cpu / other.cpu));
}

/** A peak of memory, beside the size of the float32 weights that it was needed for. */
export function reportMemory(what: string, peakBytes: number, parameters: number): void {
  report(
    `${what}: memory, against ${Math.round(parameters / 1e6)}M weights`,
    peakBytes,
    4 * parameters,
    megabytes,
  );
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
