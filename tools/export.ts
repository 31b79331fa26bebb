// Holds exports against RETURNN: node tools/run.js export OUT_FOLDER (model.ts | net.json)...
import { mkdirSync, writeFileSync } from "node:fs";
import { basename, dirname, extname, join } from "node:path";
import { migrate } from "../src";
import { differences, prepare, type Prepared, runInReturnn } from "../test/export/round-trip";

async function main(folder: string, ...files: string[]) {
  mkdirSync(folder, { recursive: true });
  const cases = new Map<string, Prepared>();
  for (const file of files) {
    const own = basename(file, extname(file));
    const name = ["model", "net"].includes(own) ? basename(dirname(file)) : own;
    const stem = join(folder, name);
    try {
      const model = extname(file) === ".ts" ? file : `${stem}.ts`;
      if (model !== file) writeFileSync(model, (await migrate(file)).source);
      // Some nets need targets as long as their input.
      cases.set(
        name,
        await prepare(model, stem).catch(() => prepare(model, stem, [12, 8], [12, 8])),
      );
    } catch (error) {
      console.log(`${name}: not exported: ${error.message}`);
    }
  }
  const results = runInReturnn(process.env.MIGRATE_RETURNN_PYTHON ?? "python3", folder, [
    ...cases.values(),
  ]);
  const verdicts = [...cases].map(
    ([name, prepared], at) => [name, differences(prepared, results[at])] as const,
  );
  for (const [name, found] of verdicts) console.log(`${name}: ${found.join("; ") || "equal"}`);
  console.log(
    `${verdicts.filter(([, found]) => found.length === 0).length} of ${files.length} equal`,
  );
}

void main(...(process.argv.slice(2) as [string]));
