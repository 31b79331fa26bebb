// The model in a TypeScript file as what `run` needs.
import { initBackend } from "../../backend";
import { withBeamSize } from "../../data/beam-size";
import { batchOutputOf } from "../../data/results/tensors";
import * as nn from "../../nn";
import { InputError } from "../../support/problems";
import { preloadTypeScript } from "../../verify/sides/compile";
import { ModelFile } from "../../verify/sides/model-file";
import { describeInputs } from "../../verify/sides/model-tensors";
import { chosen, type ModelOptions, type RunnableModel, setupBeside } from "./model";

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
