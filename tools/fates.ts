// Counts the nets of papers/ that migrate from their original configs with nothing left to write,
// and says what stops the others: MIGRATE_EXPERIMENTS=PATH npm run fates -- [FILTER...]
// --frozen DIR keeps the nets that were read, which makes the next run quick.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { assessNet } from "../src/commands/translate";
import { resolveNet } from "../src/legacy";
import type { Graph } from "../src/legacy/graph/graph";
import { mapNet } from "../src/mapping/map-net";
import { readNet } from "../src/read";
import { freezeNet } from "../src/read/freeze";
import { InputError } from "../src/support/problems";
import { corpus, experiments } from "../test/support/environment";

const requiredShare = 0.8;
const { values: flags, positionals: filters } = parseArgs({
  allowPositionals: true,
  options: { frozen: { type: "string" } },
});

async function configOf({ net, source }) {
  const kept =
    flags.frozen && join(flags.frozen, net.slice("papers/".length).replaceAll("/", "__"));
  if (kept && existsSync(kept)) return readNet(kept);
  const config = await readNet(join(experiments, source));
  if (kept) writeFileSync(kept, freezeNet(config));
  return config;
}

async function obstacleOf(row): Promise<string | undefined> {
  try {
    const net = resolveNet(await configOf(row), {});
    const left = [...assessNet(net)].find(([, { fate }]) => fate !== "migrated");
    if (left) return `${left[0]}: ${left[1].fate}: ${left[1].reason}`;
    mapNet(net as Graph);
  } catch (error) {
    if (!(error instanceof InputError)) return error.stack.split("\n", 3).join(" ");
    return `${error.problems[0].layer}: ${error.problems[0].message}`;
  }
}

async function main() {
  if (flags.frozen) mkdirSync(flags.frozen, { recursive: true });
  const rows = JSON.parse(readFileSync(join(corpus, "index.json"), "utf8")).filter(
    ({ net }) =>
      net.startsWith("papers/") && (!filters.length || filters.some((part) => net.includes(part))),
  );
  const stopped = new Map<string, string[]>();
  for (const row of rows) {
    const obstacle = await obstacleOf(row);
    const name = `${row.net}${row.reference ? " (recorded)" : ""}`;
    if (obstacle) stopped.set(obstacle, [...(stopped.get(obstacle) ?? []), name]);
  }
  for (const [obstacle, names] of [...stopped].sort((a, b) => b[1].length - a[1].length)) {
    console.log(`${names.length} × ${obstacle}\n    ${names[0]}`);
  }
  const complete = rows.length - [...stopped.values()].flat().length;
  console.log(`${complete} of ${rows.length} nets migrate with nothing left to write`);
  process.exitCode = complete >= requiredShare * rows.length ? 0 : 1;
}

if (experiments) void main();
else {
  console.error("Set MIGRATE_EXPERIMENTS to a returnn-experiments checkout.");
  process.exitCode = 2;
}
