// Takes one net from the field through migration, and a small form of it to RETURNN.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { loadNet } from "../../src/commands/load-net";
import { migrateNet } from "../../src/commands/migrate";
import { verifyNet } from "../../src/commands/verify";
import { formatProblem, InputError } from "../../src/support/problems";
import type { Referee } from "../../src/verify/referee";
import { narrowNet } from "../narrow-net";
import { shallowNet } from "./shallow";

export interface FieldResult {
  /** The model of the net at its full size, if it was written. */
  model?: string;
  narrowed?: boolean;
  /** It names a SpecAugment function without its source, which was bound to the identity. */
  bound?: boolean;
  failure?: string;
}

export function fieldNets(folder: string, filters: readonly string[] = []): string[] {
  const rows: { net: string; returnn_builds: boolean }[] = JSON.parse(
    readFileSync(join(folder, "index.json"), "utf8"),
  );
  return rows
    .filter(({ returnn_builds }) => returnn_builds)
    .map(({ net }) => net)
    .filter((net) => filters.length === 0 || filters.some((filter) => net.includes(filter)));
}

/** Writes the model to `scratch`.ts. Without a referee, it only migrates. */
export async function judge(
  file: string,
  scratch: string,
  referee?: Referee,
): Promise<FieldResult> {
  const result: FieldResult = {};
  try {
    let net = await loadNet(file, {});
    result.bound = net.layers.some(
      ({ toWrite }) => toWrite?.name === "transform" && toWrite.python === undefined,
    );
    const bind: Record<string, string> = result.bound ? { transform: "identity" } : {};
    if (result.bound) net = await loadNet(file, { bind });
    const { layers } = await migrateNet(net, { output: `${scratch}.ts`, force: true });
    result.model = `${scratch}.ts`;
    if (layers.toWrite.length > 0) {
      const reason = net.layers.find(({ toWrite }) => toWrite)?.toWrite?.reason;
      return { ...result, failure: `left to write: ${reason}` };
    }
    if (!referee) return result;
    const tried = narrowNet(shallowNet(net));
    result.narrowed = tried !== net;
    // The verifier hands `python` to the referee's functions, which also take one that is running.
    const python = referee as unknown as string;
    const { status, checks, problems } = await verifyNet(tried, {
      against: "returnn",
      python,
      bind,
    });
    if (status === "equal") return result;
    const failed = checks.filter(({ passed }) => !passed).slice(0, 2);
    const causes = [
      ...failed.map(
        ({ subject, name, trial, message }) => `${subject} ${name} (${trial}): ${message}`,
      ),
      ...problems.slice(0, 1).map(formatProblem),
    ];
    return { ...result, failure: `${status}: ${causes.join("\n")}` };
  } catch (error) {
    const text = error instanceof InputError ? error.message : String((error as Error).stack);
    return { ...result, failure: text.split("\n").slice(0, 4).join("\n") };
  }
}
