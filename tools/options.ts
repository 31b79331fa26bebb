// Prints each option with its evidence from RETURNN, and fails if one has none:
//   npm run options [-- PART_OF_NAME...]
import { Referee } from "../src/verify/referee";
import { returnnPython } from "../test/support/environment";
import { catalog } from "./options/catalog";
import { faultsOf, OptionTable } from "./options/table";

async function report(parts: readonly string[], referee: () => Promise<Referee>): Promise<void> {
  const table = await OptionTable.read(referee);
  const entries = catalog().filter(
    ({ id }) => parts.length === 0 || parts.some((part) => id.includes(part)),
  );
  const counts = new Map<string, number>();
  for (const entry of entries) {
    const { kind, detail } = await table.rowOf(entry);
    console.log(`${kind.padEnd(9)}  ${entry.id.padEnd(44)}  ${detail}`);
    counts.set(kind, (counts.get(kind) ?? 0) + 1);
    if (kind === "MISSING") process.exitCode = 1;
  }
  for await (const fault of faultsOf(table.witnesses, referee)) {
    console.log(`FAULT      ${fault}`);
    process.exitCode = 1;
  }
  const kinds = [...counts].map(([kind, count]) => `${count} ${kind}`);
  console.log(`${entries.length} options: ${kinds.join(", ")}`);
}

let started: Promise<Referee> | undefined;
void report(process.argv.slice(2), () => (started ??= Referee.start(returnnPython))).finally(
  async () => (await started)?.close(),
);
