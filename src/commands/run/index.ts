import { inputKind } from "../../data/corpora";
import type { Format } from "../../data/results/result";
import { InputError } from "../../support/problems";
import { guardFiles } from "../outputs/guard";
import { kinds } from "../outputs/kinds";
import { printAside, printProblems, showProgress } from "../terminal";
import { runOnCorpus } from "./corpus-run";
import type { RunFlags } from "./flags";
import { runOneBatch } from "./one-batch";
import { openModel } from "./open";

const kindsByFormat = {
  txt: kinds.text,
  py: kinds.searchOutput,
  hdf: kinds.hdfResults,
  npz: kinds.arrays,
} as const;

/** A name with no known ending, such as /dev/null, gets what fits the input. */
function formatOf({ input, output }: RunFlags): Format {
  if (output === undefined) return "txt";
  const hasEnding = (format: Format): boolean =>
    kindsByFormat[format].endings.some((ending) => output.toLowerCase().endsWith(ending));
  const formats = Object.keys(kindsByFormat) as Format[];
  return formats.find(hasEnding) ?? (inputKind(input) === "npz" ? "npz" : "txt");
}

async function run(path: string, flags: RunFlags, format: Format): Promise<number> {
  const { input, output, outputs, search = false } = flags;
  if (format === "txt" && outputs && outputs.length > 1) {
    const hint = "Write a .py, .hdf or .npz file.";
    throw new InputError({ message: "text holds one output, and --outputs names several.", hint });
  }
  const isBatch =
    inputKind(input) === "npz" &&
    format === "npz" &&
    (flags.batchSize ?? flags.references) === undefined;
  showProgress("loading the model");
  const model = await openModel(path, flags);
  printProblems("notice", model.notices);
  if (flags.beamSize !== undefined && model.searchTargets.length === 0) {
    const message = "this model cannot search, so --beam-size has nothing to do.";
    throw new InputError({ position: { file: path }, message });
  }
  printAside(`back end: ${model.backend.description}\n`);
  if (!isBatch || output === undefined) return runOnCorpus(model, flags, format);
  await runOneBatch(model, input, output, { search, outputs });
  return 0;
}

/** Returns the exit status. */
export async function runCommand(path: string, flags: RunFlags): Promise<number> {
  const { weights, input, references, output, force } = flags;
  const format = formatOf(flags);
  const plan = {
    outputs: [{ file: output, kind: kindsByFormat[format] }],
    inputs: [{ model: path, weights, input }, { input: references }],
    force,
  };
  return guardFiles(plan, () => run(path, flags, format));
}
