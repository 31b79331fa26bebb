import type { Net } from "../legacy/net";
import { readText } from "../support/files";
import { InputError, quote } from "../support/problems";
import { counted } from "../verify/report/text";
import { parseWeightMap, weightMapPath, withPresentNames } from "../weights/weight-map";
import { loadNet } from "./load-net";
import { convertWeights, migrateNet, migrationFiles } from "./migrate";
import type { Migration, ParameterOrigin } from "./migrate";
import type { MigrateOptions, VerifyOptions } from "./options";
import { guardFiles } from "./outputs/guard";
import { kinds } from "./outputs/kinds";
import { readingFor } from "./outputs/rnn-config";
import { print, printAside, printProblems, showProgress } from "./terminal";
import type { ReportFlags } from "./verify-command";

export interface MigrateFlags extends MigrateOptions, Omit<VerifyOptions, "model">, ReportFlags {
  readonly verify?: boolean;
  /** Converts by the map file beside `output`, and leaves the model as it is. */
  readonly weightsOnly?: boolean;
}

const namesShown = 12;

function listed(label: string, paths: readonly string[], shown = namesShown): string {
  if (paths.length === 0) return "";
  const rest = paths.length > shown ? ` and ${paths.length - shown} more` : "";
  return `  ${label}: ${paths.slice(0, shown).map(quote).join(", ")}${rest}\n`;
}

function layerSummary({ layers }: Migration): string {
  const { migrated, wrapped, toWrite, unused } = layers;
  return [
    `${counted(migrated.length, "layer")} migrated, ${wrapped.length} wrapped, ${toWrite.length} left to write`,
    unused.length > 0 ? `, ${unused.length} unused\n` : "\n",
    listed("wrapped", wrapped),
    listed("left to write", toWrite),
    listed("unused, and left out", unused),
  ].join("");
}

/** The largest share comes first, and is all that the others do not list. */
function originLine({ file, key, parameters }: ParameterOrigin, index: number): string {
  const origin = file === undefined ? "at their initial values" : `from ${file} (${key})`;
  const label = `${parameters.length} ${origin}`;
  return index === 0 ? `  ${label}\n` : listed(label, parameters, Infinity);
}

function weightSummary(file: string | undefined, weights: Migration["weights"]): string {
  if (!weights) return "";
  const written = `${counted(weights.tensors, "tensor")}, ${counted(weights.values, "value")}`;
  return `wrote ${file}: ${written}; ignored ${counted(weights.ignored, "optimiser slot or counter", "optimiser slots and counters")}\n${weights.origins.map(originLine).join("")}`;
}

async function convertOnly(net: Net, flags: MigrateFlags): Promise<void> {
  if (flags.output === undefined || flags.weights === undefined || flags.check || flags.rnnConfig) {
    throw new InputError({
      message: "--weights-only needs -o and --weights, and no --check or --rnn-config.",
    });
  }
  const mapFile = weightMapPath(flags.output);
  const { parameters } = withPresentNames(
    parseWeightMap(readText(mapFile), mapFile),
    net.variables,
  );
  const { weights, notices } = await convertWeights(net, parameters, flags);
  printProblems("notice", notices);
  print(weightSummary(flags.weights, weights));
}

/** Returns whether the files on disk are the migration's. */
async function migrateAndPrint(net: Net, flags: MigrateFlags): Promise<boolean> {
  const { output } = flags;
  const migration = await migrateNet(net, flags);
  printProblems("notice", migration.notices);
  const weights = weightSummary(flags.weights, migration.weights);
  if (output === undefined) {
    print(migration.source);
    printAside(layerSummary(migration) + weights);
  } else if (migration.diff) {
    print(migration.diff);
    printAside(`${output} would change\n`);
  } else if (flags.check) {
    print(`${output} is up to date\n`);
  } else {
    const code = migration.supportFile ? `${output}, ${migration.supportFile}` : output;
    print(`wrote ${code} and ${weightMapPath(output)}: ${layerSummary(migration)}${weights}`);
    if (flags.rnnConfig) print(`wrote ${flags.rnnConfig}, for rnn.py\n`);
    if (migration.dataFile) print(`wrote ${migration.dataFile}, for \`migrate run\`\n`);
  }
  return !migration.diff;
}

export async function migrateCommand(path: string, given: MigrateFlags): Promise<number> {
  const { reference, against, input, gradients, report = [] } = given;
  const verifies = Boolean(
    given.verify || given.thorough || reference || against || input || gradients || report.length,
  );
  if (given.checkpoint !== undefined && given.weights === undefined && !verifies) {
    throw new InputError({
      message: "--checkpoint has nothing to do.",
      hint: "Add --weights model.safetensors to convert it, or --verify to verify on it.",
    });
  }
  const verification = verifies ? await import("./verify-command.js") : undefined;
  await verification?.prepareToVerify(given);
  const own = migrationFiles(path, given, given.weightsOnly);
  const plan = {
    ...own,
    outputs: [...own.outputs, ...report.map((file) => ({ file, kind: kinds.report }))],
    inputs: [...own.inputs, { reference, input }],
  };
  return guardFiles(plan, async () => {
    const flags = { ...given, onProgress: showProgress };
    showProgress("reading the net");
    const net = await loadNet(path, readingFor(flags));
    if (flags.weightsOnly) await convertOnly(net, flags);
    else if (!(await migrateAndPrint(net, flags))) return 1;
    return verification?.verifyMigrated(net, { ...flags, model: flags.output }) ?? 0;
  });
}
