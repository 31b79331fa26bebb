// An exported ONNX model as what `run` needs.
import type { BatchOutput } from "../../data/results/output";
import { pathOfGraph, readDescription, readStoredSetup } from "../../export/onnx/running/files";
import { OnnxGraphs, type OnnxOutput } from "../../export/onnx/running/graphs";
import { openSession, runtimeFor } from "../../export/onnx/runtime";
import * as nn from "../../nn";
import { InputError, quote } from "../../support/problems";
import { describeInputs } from "../../verify/sides/model-tensors";
import { chosen, type ModelOptions, type RunnableModel } from "./model";

function batchOutputOf({ array, axes, scores }: OnnxOutput): BatchOutput {
  return {
    array,
    hasBatch: axes.at(0)?.kind === "batch",
    lengths: axes.find(({ lengths }) => lengths)?.lengths,
    scores: axes.some(({ kind }) => kind === "beam") ? scores : undefined,
  };
}

export async function openOnnxModel(file: string, options: ModelOptions): Promise<RunnableModel> {
  const { weights, device, beamSize } = options;
  const position = { file };
  if (weights !== undefined) {
    const hint = "For other weights, export the model again.";
    throw new InputError({
      position,
      message: "an ONNX file holds its weights, so it takes no --weights.",
      hint,
    });
  }
  const description = readDescription(file);
  runtimeFor(file);
  const graphs = new OnnxGraphs(file, description, (graph) =>
    openSession(pathOfGraph(file, graph), { device }),
  );
  // The smallest graph tells the device, so that a search need not load the one for scoring.
  const first = await graphs.session(description.search ? "result" : "main");
  const untrained = {
    position,
    message: "this file was exported without --weights, so it is untrained.",
  };
  return {
    file,
    backend: { description: first.description },
    inputs: describeInputs(graphs.externData),
    searchTargets: description.search?.targets ?? [],
    notices: description.hasWeights || description.parameters.length === 0 ? [] : [untrained],
    runsAlone: true,
    readSetup: () => readStoredSetup(file),
    async compute(inputs, request) {
      const leftOut = (request.search && description.search?.leftOut) || {};
      const lacking = request.outputs?.find((name) => Object.hasOwn(leftOut, name));
      if (lacking !== undefined)
        throw new InputError({
          position,
          message: `its search does not give ${quote(lacking)}: ${leftOut[lacking]}`,
        });
      const feeds = graphs.feedsOf(inputs);
      const outputs = await (request.search
        ? graphs.search(feeds, nn.beamSearch({ beamSize }))
        : graphs.score(feeds));
      return new Map(
        chosen(outputs, request, file).map(([name, output]) => [name, batchOutputOf(output)]),
      );
    },
  };
}
