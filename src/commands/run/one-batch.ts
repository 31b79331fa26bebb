// Runs the arrays of an `.npz` file as the one batch that they are.
import { tagArrays } from "../../data/corpora/npz";
import type { BatchOutput } from "../../data/results/output";
import { InputError, quote } from "../../support/problems";
import { InputFile } from "../../verify/trials/npz-inputs";
import { formatShape, type HostArray } from "../../weights/host-array";
import { arrayMember, NpzFile, stringsMember, writeNpzMembers } from "../../weights/npz";
import { print, printProblems, showProgress } from "../terminal";
import type { Request, RunnableModel } from "./model";

export async function computeBatch(
  model: RunnableModel,
  file: InputFile,
  request: Request,
): Promise<Map<string, BatchOutput>> {
  const { search } = request;
  const absent = [...model.inputs.keys()].filter((key) => !file.has(key));
  const lacking = absent.filter((key) => !model.searchTargets.includes(key));
  if (absent.length > 0 && absent.length === model.inputs.size)
    throw file.missing(lacking.at(0) ?? absent[0]);
  const inputs = file.read(model.inputs);
  if (search) model.searchTargets.forEach((key) => inputs.delete(key));
  const hint =
    lacking.length < absent.length && !search
      ? "Give the targets to score them, or decode with --search."
      : undefined;
  try {
    return await model.compute(inputs, request);
  } catch (error) {
    // Only the model knows which of its inputs it can do without.
    const needed = search ? lacking : absent;
    if (!(error instanceof InputError) || needed.length === 0) throw error;
    throw new InputError([
      ...error.problems,
      ...needed.flatMap((key) => file.missing(key, hint).problems),
    ]);
  }
}

function arraysOf(outputs: ReadonlyMap<string, BatchOutput>): Map<string, HostArray> {
  const arrays = new Map<string, HostArray>();
  for (const [name, { array, lengths, scores }] of outputs) {
    arrays.set(name, array);
    if (lengths) arrays.set(`${name}_lengths`, lengths);
    if (scores) arrays.set(`${name}_scores`, scores);
  }
  return arrays;
}

export async function runOneBatch(
  model: RunnableModel,
  input: string,
  output: string,
  request: Request,
): Promise<void> {
  const npz = new NpzFile(input);
  const file = new InputFile(input, npz);
  const unread = file.namesBeside([...model.inputs.keys(), ...tagArrays]).map(quote);
  if (unread.length > 0)
    printProblems("notice", [
      { position: { file: input }, message: `the model has no input for ${unread.join(", ")}.` },
    ]);
  showProgress(request.search ? "searching" : "running the model");
  const arrays = arraysOf(await computeBatch(model, file, request));
  const isWhole = request.search || request.outputs || arrays.has("output");
  if (!isWhole && model.searchTargets.some((key) => !file.has(key))) {
    printProblems("notice", [
      { message: "with no targets the decoder did not run.", hint: "--search decodes." },
    ]);
  }
  const tags = tagArrays.map((name) => npz.strings(name)).find(Boolean);
  writeNpzMembers(output, [
    ...[...arrays].map(([name, array]) => arrayMember(name, array)),
    ...(tags ? [stringsMember("seq_tags", tags)] : []),
  ]);
  print(
    `wrote ${output}: ${[...arrays].map(([name, { shape }]) => `${quote(name)} ${formatShape(shape)}`).join(", ")}\n`,
  );
}
