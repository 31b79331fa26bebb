// Seeds one fault at a time into generated models, and counts how many `verify` catches and locates.
//   npm run mutate -- [parts of names] [--kind KIND ...] [--per-net N] [--seed N] [--verbose]
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { initBackend } from "../src/backend";
import { loadNet } from "../src/commands/load-net";
import { translateNet } from "../src/commands/translate";
import { importTypeScript } from "../src/verify/sides/compile";
import { Expectations } from "../src/verify/expectations";
import { NewSide } from "../src/verify/sides/new-side";
import { offsetFor } from "../src/verify/trials/noise";
import { Verification } from "../src/verify/verification";
import { fixtureFile, fixtureNames } from "../test/verify/fixtures";
import { deepNets } from "./deep-nets";
import { FaultJudge } from "./fault-judge";
import { trainingMutators } from "./fault-rules";
import { faultsOf } from "./faults";
import type { Fault } from "./faults";

const { values: flags, positionals: filters } = parseArgs({
  allowPositionals: true,
  options: {
    kind: { type: "string", multiple: true },
    "per-net": { type: "string", default: "100" },
    seed: { type: "string", default: "1" },
    verbose: { type: "boolean" },
  },
});

const newTally = () => ({
  faults: 0,
  caught: 0,
  located: 0,
  inTraining: 0,
  harmless: 0,
  throwing: 0,
});
const tallies = new Map<string, ReturnType<typeof newTally>>();

function count(kind: string, what: keyof ReturnType<typeof newTally>) {
  for (const key of [kind, "all"]) {
    if (!tallies.has(key)) tallies.set(key, newTally());
    tallies.get(key)[what]++;
  }
}

function instanceCounts(source: string): Map<string, number> {
  const counts = new Map<string, number>();
  const { Model } = importTypeScript("sound.ts", source);
  for (const [, { constructor }] of Reflect.construct(Model as never, []).namedModules()) {
    counts.set(constructor.name, (counts.get(constructor.name) ?? 0) + 1);
  }
  return counts;
}

/** Shuffled, and the kinds taking turns, so that the commonest does not crowd out the others. */
function inTurns(faults: Fault[]): Fault[] {
  const place = (fault: Fault) => offsetFor(fault.description, Number(flags.seed));
  const seen = new Map<string, number>();
  const turn = ({ kind }: Fault) => seen.set(kind, (seen.get(kind) ?? 0) + 1).get(kind);
  return faults
    .toSorted((a, b) => place(a) - place(b))
    .map((fault) => ({ fault, turn: turn(fault) }))
    .sort((a, b) => a.turn - b.turn)
    .map(({ fault }) => fault);
}

async function measure(name: string, file: string) {
  const net = await loadNet(file, {});
  const { source, weights } = await translateNet(net, {});
  const expectations = [false, true].map((gradients) => new Expectations(net, { gradients }));
  const verdictOn = (model: NewSide, gradients: boolean) =>
    new Verification(net, model, { parameters: weights }, { gradients }, expectations[+gradients])
      .run()
      .finally(() => model.dispose());
  for (const gradients of [false, true]) {
    if ((await verdictOn(new NewSide("sound.ts", source), gradients)).status !== "equal")
      throw new Error(`${name} fails without any fault`);
  }
  const judge = new FaultJudge(net, weights, source);
  const faults = faultsOf(source, instanceCounts(source)).filter(
    ({ kind }) => flags.kind?.includes(kind) ?? true,
  );
  // A deep net takes some four times as long.
  let left = Math.ceil(Number(flags["per-net"]) * (name in deepNets ? 0.85 : 1));
  for (const { kind, description, source: faulty } of inTurns(faults)) {
    if (left === 0) break;
    const tell = (what: string) => console.log(`${what} (${kind}) ${name} ${description}`);
    const trains = kind in trainingMutators;
    let model, rightLayers;
    try {
      model = new NewSide("faulty.ts", faulty);
      rightLayers = trains ? judge.changesTraining(model) && [] : judge.rightLayers(model);
    } catch (error) {
      if (flags.verbose) tell(`throws: ${error.message.slice(0, 160)}`);
      count(kind, "throwing");
      continue;
    }
    if (!rightLayers) {
      if (flags.verbose) tell("no change found");
      count(kind, "harmless");
      continue;
    }
    const { status, firstDifference, checks } = await verdictOn(model, trains);
    left--;
    count(kind, "faults");
    if (trains) count(kind, "inTraining");
    if (status !== "different") {
      tell(
        `MISSED, ${status}, largest error ${Math.max(...checks.map(({ error }) => error)).toExponential(1)}`,
      );
      continue;
    }
    count(kind, "caught");
    // Nothing but the verdict says where a fault of training lies.
    if (trains) continue;
    if (rightLayers.includes(firstDifference.layer)) count(kind, "located");
    else
      tell(
        `put at ${firstDifference.layer}, not ${[...new Set(rightLayers)].slice(0, 3).join(" or ")}`,
      );
  }
  console.log(`after ${name}: ${JSON.stringify(tallies.get("all"))}`);
}

async function main() {
  await initBackend("auto");
  const folder = mkdtempSync(join(tmpdir(), "migrate-mutate-"));
  const nets = fixtureNames.map((name) => [name, fixtureFile(name, "net.json")]);
  for (const [name, net] of Object.entries(deepNets)) {
    nets.push([name, join(folder, `${name}.json`)]);
    writeFileSync(nets.at(-1)[1], JSON.stringify(net));
  }
  for (const [name, file] of nets) {
    if (filters.length === 0 || filters.some((filter) => name.includes(filter)))
      await measure(name, file);
  }
  rmSync(folder, { recursive: true });

  console.table(
    Object.fromEntries([...tallies].sort(([a], [b]) => Number(a === "all") - Number(b === "all"))),
  );
  const { faults, caught, located, inTraining } = tallies.get("all");
  const placeable = faults - inTraining;
  const percent = (part: number, whole: number) => `${((100 * part) / whole).toFixed(1)}%`;
  console.log(`${faults} faults: ${percent(caught, faults)} caught`);
  if (placeable > 0)
    console.log(
      `${placeable} outside training: ${percent(located, placeable)} put at the right layer`,
    );
  process.exitCode = caught >= 0.99 * faults && located >= 0.9 * placeable ? 0 : 1;
}

void main();
