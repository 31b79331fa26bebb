// Migrates and type-checks the nets of the corpus's field/, and holds each against RETURNN.
//   npm run field -- [parts of names] [--nets FOLDER] [--no-returnn] [--no-types] [--keep FOLDER]
// FOLDER has an index.json like that of field/. Large nets go to RETURNN narrowed.
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { Referee } from "../src/verify/referee";
import { corpus, returnnPython } from "../test/support/environment";
import { fieldNets, type FieldResult, judge } from "./field/judge";

async function main(): Promise<void> {
  const { values: flags, positionals: filters } = parseArgs({
    allowPositionals: true,
    options: {
      nets: { type: "string", default: join(corpus ?? "", "field") },
      "no-returnn": { type: "boolean" },
      "no-types": { type: "boolean" },
      keep: { type: "string" },
    },
  });
  const folder = flags.keep ? resolve(flags.keep) : mkdtempSync(join(tmpdir(), "migrate-field-"));
  mkdirSync(folder, { recursive: true });
  const referee = flags["no-returnn"] ? undefined : await Referee.start(returnnPython);
  const results = new Map<string, FieldResult>();
  const report = (name: string, result: FieldResult): void => {
    results.set(name, result);
    const failure = result.failure?.replaceAll("\n", "\n    ");
    console.log(failure ? `FAIL ${name}: ${failure}` : `ok   ${name}`);
  };
  for (const name of fieldNets(flags.nets, filters)) {
    const scratch = join(folder, name.replace(/\.json$/, "").replaceAll("/", "-"));
    report(name, await judge(join(flags.nets, name), scratch, referee));
  }
  referee?.close();

  if (!flags["no-types"]) {
    const { initialSettings, typeErrors } = await import("./type-check");
    const models = [...results.values()].flatMap(({ model }) => model ?? []);
    const errors = typeErrors(models, initialSettings);
    for (const [name, result] of results) {
      const [first] = errors.get(result.model ?? "") ?? [];
      if (first) report(name, { ...result, failure: `type error: ${first}` });
    }
  }
  if (!flags.keep) rmSync(folder, { recursive: true });

  const passed = [...results.values()].filter(({ failure }) => !failure);
  const count = (key: "narrowed" | "bound"): number => passed.filter((one) => one[key]).length;
  console.log(
    `${passed.length} of ${results.size} pass: ${count("narrowed")} narrowed, ${count("bound")} with "transform" bound to the identity`,
  );
  process.exitCode = passed.length > 0 && passed.length === results.size ? 0 : 1;
}

void main();
