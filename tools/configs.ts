// Reads every .config of a returnn-experiments checkout, and holds the originals of the corpus's
// papers against their JSON: MIGRATE_EXPERIMENTS=PATH npm run configs [-- PART_OF_PATH].
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import { globSync } from "tinyglobby";
import { readNet } from "../src/read";
import { freezeNet } from "../src/read/freeze";
import { parseFunction } from "../src/read/python/syntax";
import type { NetConfig } from "../src/read/values";
import { InputError } from "../src/support/problems";
import { differencesFromRecorded } from "../test/read/compare-nets";
import { corpus, experiments } from "../test/support/environment";

const required = 640;

async function main(root: string, filter = ""): Promise<boolean> {
  const index = JSON.parse(readFileSync(join(corpus, "index.json"), "utf8"));
  const papers = new Map<string, string>(
    index
      .filter(({ net, source }) => net.startsWith("papers/") && source.includes(filter))
      .map(({ net, source }) => [source, net]),
  );
  const files = globSync("**/*.config", { cwd: root, followSymbolicLinks: false })
    .filter((file) => file.includes(filter))
    .sort();
  const queue = [...files];
  const refusals: string[] = [];
  const faults: string[] = [];
  const scratch = mkdtempSync(join(tmpdir(), "migrate-configs-"));
  let equal = 0;

  /** The frozen net reads back the same, and the functions in it parse. */
  async function checkFrozen(config: NetConfig, file: string): Promise<void> {
    const text = freezeNet(config);
    const frozenFile = join(scratch, `${files.indexOf(file)}.json`);
    writeFileSync(frozenFile, text);
    const frozen = await readNet(frozenFile);
    if (freezeNet(frozen) !== text || text.includes(root))
      faults.push(`${file}: its frozen net differs, or has a path`);
    for (const { source } of Object.values<{ source?: string[] }>(JSON.parse(text).python ?? {})) {
      try {
        if (source) parseFunction(source.join("\n"));
      } catch (error) {
        faults.push(`${file}: ${source[0]}: ${error.message}`);
      }
    }
  }

  async function check(file: string): Promise<void> {
    try {
      const config = await readNet(join(root, file));
      await checkFrozen(config, file);
      if (!papers.has(file)) return;
      const differences = differencesFromRecorded(
        config,
        await readNet(join(corpus, papers.get(file))),
      );
      if (differences.length === 0) equal++;
      else faults.push(`${file}: ${differences.slice(0, 3).join("; ")}`);
    } catch (error) {
      if (!(error instanceof InputError)) faults.push(`${file}: ${error.stack}`);
      refusals.push(error.message.split("\n")[0].replaceAll(`${root}/`, ""));
    }
  }
  const workers = Array.from({ length: availableParallelism() }, async () => {
    while (queue.length > 0) await check(queue.shift());
  });
  await Promise.all(workers);
  rmSync(scratch, { recursive: true });

  for (const refusal of refusals.sort()) console.log(`not read: ${refusal}`);
  for (const fault of faults.sort()) console.log(`FAULT: ${fault}`);
  const read = files.length - refusals.length;
  console.log(`${read} of ${files.length} configs read`);
  console.log(`${equal} of ${papers.size} originals of papers/ give the net of their JSON`);
  return faults.length === 0 && equal === papers.size && read >= (filter ? 1 : required);
}

if (!experiments || !existsSync(join(corpus, "index.json"))) {
  console.error(
    "Set MIGRATE_EXPERIMENTS to a returnn-experiments checkout, and MIGRATE_CORPUS to the corpus.",
  );
  process.exit(2);
}
main(experiments, process.argv[2]).then((passed) => process.exit(passed ? 0 : 1));
