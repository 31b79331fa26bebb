// What `run` needs of a model, and the model in a TypeScript file as one.
import { existsSync } from "node:fs";
import { type BackendInfo, type Device, initBackend } from "../../backend";
import { withBeamSize } from "../../data/beam-size";
import { dataFilePath, type DataSetup, noSetup, readDataSetup } from "../../data/data-file";
import type { BatchOutput } from "../../data/results/output";
import { batchOutputOf } from "../../data/results/tensors";
import type { NetData } from "../../legacy/graph/data";
import * as nn from "../../nn";
import { readJson } from "../../support/files";
import { InputError, type Problem, quote } from "../../support/problems";
import type { LabelledArray } from "../../verify/checks/arrays";
import { preloadTypeScript } from "../../verify/sides/compile";
import { ModelFile } from "../../verify/sides/model-file";
import { describeInputs } from "../../verify/sides/model-tensors";

export interface ModelOptions {
  readonly weights?: string;
  readonly device?: Device;
  readonly beamSize?: number;
}

export interface Request {
  readonly search: boolean;
  /** In this order. By default, all. */
  readonly outputs?: readonly string[];
}

export interface RunnableModel {
  readonly file: string;
  readonly inputs: ReadonlyMap<string, NetData>;
  /** The inputs that a search stands in for. Empty if it cannot search. */
  readonly searchTargets: readonly string[];
  readonly backend: Pick<BackendInfo, "description" | "gpu">;
  readonly notices: readonly Problem[];
  /** Whether one process keeps the device, or all cores, busy. */
  readonly runsAlone: boolean;
  readSetup(): DataSetup;
  compute(
    inputs: ReadonlyMap<string, LabelledArray>,
    request: Request,
  ): Promise<Map<string, BatchOutput>>;
}

/** Those of a model's outputs that were asked for. */
export function chosen<T>(
  all: ReadonlyMap<string, T>,
  { outputs }: Request,
  file: string,
): [string, T][] {
  const position = { file };
  if (all.size === 0) throw new InputError({ position, message: "the model returned no tensor." });
  return (outputs ?? [...all.keys()]).map((name) => {
    const output = all.get(name);
    if (output !== undefined) return [name, output];
    throw new InputError({
      position,
      message: `the model gave no output ${quote(name)}, only ${[...all.keys()].map(quote).join(", ")}.`,
      hint: "For another layer, add it to what the model's `forward` returns.",
    });
  });
}

export async function openTypeScriptModel(
  file: string,
  { weights, device, beamSize }: ModelOptions,
): Promise<RunnableModel> {
  const backend = await initBackend(device);
  await preloadTypeScript(file);
  const model = new ModelFile(file);
  if (weights === undefined && model.parameterShapes().size > 0) {
    throw new InputError({
      position: { file },
      message: "this model has parameters, so it needs --weights.",
      hint: "Convert a checkpoint with: migrate NET -o model.ts --checkpoint PREFIX --weights model.safetensors",
    });
  }
  if (weights !== undefined) model.loadWeights(weights);
  const { defaultSearch = {} } = model;
  for (const [key, search] of Object.entries(defaultSearch))
    defaultSearch[key] = withBeamSize(search, beamSize);
  return {
    file,
    backend,
    inputs: describeInputs(model.externData),
    searchTargets: model.searchTargets(),
    notices: model.notices,
    runsAlone: backend.gpu,
    readSetup: () => setupBeside(file),
    compute: async (inputs, request) =>
      nn.scope(() => {
        const tensors = chosen(model.forward(inputs, request.search), request, file);
        return new Map(tensors.map(([name, tensor]) => [name, batchOutputOf(tensor)]));
      }),
  };
}

export function setupBeside(model: string): DataSetup {
  const file = dataFilePath(model);
  return existsSync(file) ? readDataSetup(readJson(file), file) : noSetup;
}
