// Holds seeded random nets, old graph and generated model, against RETURNN:
//   npm run random -- [SEED | FIRST-LAST | NET.json]... [--print | --shrink]
//     [--train-every N] [--python PATH | --without-returnn]
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, sep } from "node:path";
import { parseArgs } from "node:util";
import { InputError, quote } from "../src/support/problems";
import { Referee } from "../src/verify/referee";
import { formatNet } from "./random-nets/format";
import { type Fate, fates, isFault, judge, type Judgement } from "./random-nets/judge";
import { type RandomNet, randomNet } from "./random-nets/nets";
import { shrink } from "./random-nets/shrink";

const defaultSeeds = "1-2500";

interface Case {
  readonly name: string;
  readonly net: RandomNet;
  readonly gradients: boolean;
}

/** Training mode costs more, so only the seeds that `interval` divides are run in it. */
function* casesOf(given: readonly string[], interval: number): Generator<Case> {
  const gradients = interval !== 0;
  for (const name of given) {
    const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(name) ?? [];
    if (name.endsWith(".json"))
      yield { name, net: JSON.parse(readFileSync(name, "utf8")), gradients };
    else if (!first) throw new InputError({ message: `${quote(name)} is no seed, range or net.` });
    for (let seed = Number(first); seed <= Number(last); seed++) {
      yield { name: `seed ${seed}`, net: randomNet(seed), gradients: seed % interval === 0 };
    }
  }
}

function printTally(tally: readonly Fate[], hasReferee: boolean): void {
  const built = tally.filter((fate) => fate !== "RETURNN cannot build").length;
  console.log(`\n${tally.length} nets${hasReferee ? `, of which RETURNN builds ${built}` : ""}`);
  for (const fate of fates.filter((fate) => hasReferee || !fate.startsWith("RETURNN")))
    console.log(`${String(tally.filter((other) => other === fate).length).padStart(6)} ${fate}`);
}

async function main(): Promise<void> {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      python: { type: "string", default: process.env.MIGRATE_RETURNN_PYTHON ?? "python3" },
      print: { type: "boolean" },
      shrink: { type: "boolean" },
      "train-every": { type: "string", default: "5" },
      "without-returnn": { type: "boolean" },
    },
  });
  const interval = Number(values["train-every"]);
  if (!Number.isInteger(interval))
    throw new InputError({ message: "--train-every takes a whole number, or 0 for never." });
  const cases = casesOf(positionals.length > 0 ? positionals : [defaultSeeds], interval);
  if (values.print) {
    for (const { net } of cases) process.stdout.write(formatNet(net));
    return;
  }
  const referee = values["without-returnn"] ? undefined : await Referee.start(values.python);
  const folder = mkdtempSync(join(tmpdir(), "migrate-random-"));
  const judgeNet = (net: RandomNet, gradients: boolean): Promise<Judgement> => {
    const file = join(folder, "net.json");
    writeFileSync(file, formatNet(net));
    return judge(file, { referee, gradients });
  };
  const tally: Fate[] = [];
  let isInterrupted = false;
  process.once("SIGINT", () => (isInterrupted = true));
  try {
    for (const { name, net, gradients } of cases) {
      const { fate, cause } = await judgeNet(net, gradients);
      if (isInterrupted) break;
      tally.push(fate);
      if (!cause) continue;
      console.log(`${name}: ${fate}\n${cause.replaceAll(folder + sep, "").replace(/^/gm, "    ")}`);
      if (!values.shrink) continue;
      const failsAlike = async (other: RandomNet): Promise<boolean> =>
        (await judgeNet(other, gradients)).fate === fate;
      process.stdout.write(formatNet(await shrink(net, failsAlike)));
    }
  } finally {
    referee?.close();
    rmSync(folder, { recursive: true, force: true });
  }
  printTally(tally, referee !== undefined);
  if (tally.some(isFault)) process.exitCode = 1;
}

main().catch((error: unknown) => {
  console.error(error instanceof InputError ? error.message : error);
  process.exitCode = 2;
});
