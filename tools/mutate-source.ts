// Counts how many faults in our own reading and kernels the tests catch:
// npm run mutate:source -- [--count 100] [--seed 1] [--seconds 10] [test files]
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import { parseArgs } from "node:util";
import { globSync } from "tinyglobby";
import { Campaign, fateOf } from "./source-faults/campaign";
import type { Outcome } from "./source-faults/campaign";
import { sitesIn } from "./source-faults/sites";
import type { Site } from "./source-faults/sites";

const root = join(__dirname, "..");
const folders = ["src/legacy", "src/backend"];
/** Those that catch most come first, so that few faults are left for the others. */
const testPatterns = ["backend/**", "layers*", "{legacy,mapping,python}/**", "{nn,verify}/**"];
/** A test of random nets is one long test, which would use up a fault's time at once. */
const leftOut = ["**/*.{corpus,returnn}.test.ts", "**/*random*"];

const filesOf = (pattern: string, ignore: string[] = []): string[] =>
  globSync(pattern, { cwd: root, absolute: true, ignore }).sort();

function sampleOf(sites: readonly Site[], count: number, seed: string): Site[] {
  const keyed = sites.map((site) => {
    const name = [seed, relative(root, site.file), site.start, site.end].join();
    return { site, key: createHash("sha1").update(name).digest("hex") };
  });
  keyed.sort((a, b) => (a.key < b.key ? -1 : 1));
  return keyed.slice(0, count).map(({ site }) => site);
}

function describe(outcome: Outcome): string {
  const { file, line, original, faulty } = outcome.site;
  const brief = (code: string): string => code.replace(/\s+/g, " ").slice(0, 70);
  const by = outcome.caughtBy
    ? `\n${" ".repeat(13)}by ${outcome.caughtBy.replace(`${root}/`, "")}`
    : "";
  return `${fateOf(outcome).padEnd(12)} ${relative(root, file)}:${line}  ${brief(original)}  ->  ${brief(faulty)}${by}`;
}

function tally(label: string, outcomes: readonly Outcome[]): string {
  const count = (fate: string): number => outcomes.filter((each) => fateOf(each) === fate).length;
  const missed = ["survived", "out of time", "not reached"].map((fate) => `${count(fate)} ${fate}`);
  return `${label}: ${count("caught")} of ${outcomes.length} caught; ${missed.join(", ")}`;
}

async function main(): Promise<void> {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      count: { type: "string", default: "100" },
      seed: { type: "string", default: "1" },
      seconds: { type: "string", default: "10" },
    },
  });
  if (!(Number(values.count) >= 1 && Number(values.seconds) > 0))
    throw new Error("--count and --seconds need a number above 0");
  const sites = filesOf(`{${folders.join()}}/**/*.ts`).flatMap((file) =>
    sitesIn(file, readFileSync(file, "utf8")),
  );
  const testFiles =
    positionals.length > 0
      ? positionals.map((file) => resolve(file))
      : testPatterns
          .flatMap((pattern) => filesOf(`test/${pattern}`, leftOut))
          .filter((file) => file.endsWith(".test.ts"));
  const sample = sampleOf(sites, Number(values.count), values.seed);
  console.log(
    `${sample.length} of ${sites.length} possible faults, ${testFiles.length} test files`,
  );
  const campaign = new Campaign(sample, join(root, "test"), 1000 * Number(values.seconds));
  const { outcomes, broken } = campaign;
  for (const file of testFiles) {
    await campaign.tryAgainst(file);
    console.log(
      tally(`${Math.round(process.uptime())} s, after ${relative(root, file)}`, outcomes),
    );
  }
  await campaign.tryDeferred();
  console.log(outcomes.map(describe).sort().join("\n"));
  for (const name of broken) console.log(`fails with no fault: ${name}`);
  for (const folder of folders)
    console.log(
      tally(
        folder,
        outcomes.filter(({ site }) => site.file.startsWith(join(root, folder))),
      ),
    );
  console.log(tally("all", outcomes));
  process.exitCode = broken.length > 0 ? 1 : 0;
}

main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 2;
});
