// Takes one net from the field through migration, and a small form of it to RETURNN.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { loadNet } from "../../src/commands/load-net";
import { migrateNet } from "../../src/commands/migrate";
import { verifyNet } from "../../src/commands/verify";
import type { Net } from "../../src/legacy/net";
import { formatProblem, InputError } from "../../src/support/problems";
import type { Referee } from "../../src/verify/referee";
import { parameterCount } from "../../src/verify/trials/seeded-weights";
import { type Json, narrowed, shallow } from "./narrow";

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

const [mostLayers, mostParameters] = [80, 300_000];

/** JSON has no floats that are whole numbers, and `constant` tells them apart. */
const [wholeFloat, markedFloat] = [/(?<="value":\s*)(-?\d+\.0)\b(?!\d|e)/g, /"float:(-?\d+\.0)"/g];

/** The smallest form of the net that still resolves. */
async function small(net: Net, file: string, bind: Record<string, string>): Promise<Net> {
  let best = net;
  const text = readFileSync(net.config.file, "utf8");
  let document: Record<string, Json> = JSON.parse(text.replace(wholeFloat, '"float:$1"'));
  const takes = async (candidate: typeof document, name: string): Promise<boolean> => {
    const path = `${file}.${name}.json`;
    writeFileSync(path, JSON.stringify(candidate).replace(markedFloat, "$1"));
    try {
      [best, document] = [await loadNet(path, { bind }), candidate];
      return true;
    } catch (error) {
      if (error instanceof InputError) return false;
      throw error;
    }
  };
  if (net.layers.length > mostLayers)
    await takes({ ...document, network: shallow(document.network) }, "shallow");
  if (parameterCount(best.variables.values()) <= mostParameters) return best;
  for (const [factor, least] of [
    [32, 64],
    [16, 64],
    [16, 32],
    [8, 32],
    [16, 128],
    [4, 16],
    [4, 64],
  ])
    if (await takes(narrowed(document, factor, least), "narrow")) break;
  return best;
}

/** `scratch` is the start of the names of the files that it writes. */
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
    const tried = await small(net, scratch, bind);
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
