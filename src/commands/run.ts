import { initBackend } from "../backend";
import type { Device } from "../backend";
import * as nn from "../nn";
import { InputError, quote } from "../support/problems";
import { preloadTypeScript } from "../verify/sides/compile";
import { ModelFile } from "../verify/sides/model-file";
import { describeInputs, fileOrder, lengthsOf } from "../verify/sides/model-tensors";
import { InputFile } from "../verify/trials/npz-inputs";
import { formatShape } from "../weights/host-array";
import type { HostArray } from "../weights/host-array";
import { writeNpz } from "../weights/npz";
import { guardFiles } from "./outputs/guard";
import { kinds } from "./outputs/kinds";
import { print, printAside, printProblems, showProgress } from "./terminal";

export interface RunFlags {
  readonly weights?: string;
  readonly input: string;
  readonly output: string;
  readonly search?: boolean;
  readonly device?: Device;
  readonly force?: boolean;
}

function hostArray(tensor: nn.Tensor): HostArray {
  const order = fileOrder(tensor);
  return {
    dtype: tensor.dtype,
    shape: order.map((dim) => tensor.size(dim)),
    values: tensor.data(order),
  };
}

/** An output with its lengths, and after a search its scores. */
function arraysOf(name: string, tensor: nn.Tensor): [string, HostArray][] {
  const arrays: [string, HostArray][] = [[name, hostArray(tensor)]];
  const order = fileOrder(tensor);
  const lengths = order.map((dim) => lengthsOf(tensor, dim)).find(Boolean);
  if (lengths) {
    const rows = order.filter(({ kind }) => kind === "batch" || kind === "beam");
    const shape = rows.length > 0 ? rows.map((dim) => tensor.size(dim)) : [lengths.length];
    arrays.push([`${name}_lengths`, { dtype: "int32", shape, values: Int32Array.from(lengths) }]);
  }
  if (tensor.beamDim) arrays.push([`${name}_scores`, hostArray(nn.beamScores(tensor))]);
  return arrays;
}

function compute(model: ModelFile, file: InputFile, search = false): Map<string, HostArray> {
  const described = describeInputs(model.externData);
  const absent = [...described.keys()].filter((key) => !file.has(key));
  const lacking = absent.filter((key) => !model.searchTargets().includes(key));
  if (absent.length > 0 && absent.length === described.size)
    throw file.missing(lacking.at(0) ?? absent[0]);
  const inputs = file.read(described);
  if (search) model.searchTargets().forEach((key) => inputs.delete(key));
  const hint =
    lacking.length < absent.length && !search
      ? "Give the targets to score them, or decode with --search."
      : undefined;
  try {
    const arrays = nn.scope(() =>
      [...model.forward(inputs, search)].flatMap(([name, tensor]) => arraysOf(name, tensor)),
    );
    if (arrays.length > 0) return new Map(arrays);
    throw new InputError({
      position: { file: model.file },
      message: "the model returned no tensor.",
    });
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

export function runCommand(path: string, flags: RunFlags): Promise<void> {
  const { weights, input, output, force } = flags;
  const outputs = [{ file: output, kind: kinds.arrays }];
  return guardFiles({ outputs, inputs: [{ model: path, weights, input }], force }, () =>
    run(path, flags),
  );
}

async function run(
  path: string,
  { weights, input, output, search, device }: RunFlags,
): Promise<void> {
  const backend = await initBackend(device);
  await preloadTypeScript(path);
  const model = new ModelFile(path);
  printProblems("notice", model.notices);
  const file = new InputFile(input);
  if (weights === undefined && model.parameterShapes().size > 0) {
    const hint =
      "Convert a checkpoint with: migrate NET -o model.ts --checkpoint PREFIX --weights model.safetensors";
    throw new InputError({
      position: { file: path },
      message: "this model has parameters, so it needs --weights.",
      hint,
    });
  }
  const unread = file.namesBeside(Object.keys(model.externData)).map(quote);
  if (unread.length > 0)
    printProblems("notice", [
      { position: { file: input }, message: `the model has no input for ${unread.join(", ")}.` },
    ]);
  showProgress("loading the weights");
  if (weights !== undefined) model.loadWeights(weights);
  showProgress(search ? "searching" : "running the model");
  const arrays = compute(model, file, search);
  if (!search && !arrays.has("output") && model.searchTargets().some((key) => !file.has(key))) {
    printProblems("notice", [
      { message: "with no targets the decoder did not run.", hint: "--search decodes." },
    ]);
  }
  writeNpz(output, arrays);
  printAside(`back end: ${backend.description}\n`);
  print(
    `wrote ${output}: ${[...arrays].map(([name, { shape }]) => `${quote(name)} ${formatShape(shape)}`).join(", ")}\n`,
  );
}
