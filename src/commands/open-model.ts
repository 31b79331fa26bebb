// Opens a model file for verification, with the runner that its extension calls for.
import { extname } from "node:path";
import type { Net } from "../legacy/net";
import { readText, readTextIfPresent } from "../support/files";
import { InputError } from "../support/problems";
import { preloadTypeScript } from "../verify/sides/compile";
import { NewSide } from "../verify/sides/new-side";
import type { ParameterMap } from "../verify/sides/parameter-sources";
import type { Runner } from "../verify/sides/runner";
import { parseWeightMap, weightMapPath, withPresentNames } from "../weights/weight-map";
import type { VerifyOptions } from "./options";

export interface OpenedModel {
  readonly runner: Runner;
  readonly map: ParameterMap;
  /** What the HTML report shows beside the net. */
  readonly source: string;
}

type Opener = (net: Net, model: string, options: VerifyOptions) => Promise<OpenedModel>;

function mapBeside(model: string, net: Net): ParameterMap | undefined {
  const file = weightMapPath(model);
  const text = readTextIfPresent(file);
  return text === undefined ? text : withPresentNames(parseWeightMap(text, file), net.variables);
}

async function translated(net: Net, partial?: boolean): Promise<Omit<OpenedModel, "runner">> {
  const { source, weights } = await (await import("./translate.js")).translateNet(net, { partial });
  return { source, map: { parameters: weights } };
}

async function compiled(file: string, source: string): Promise<Runner> {
  await preloadTypeScript(file, source);
  return new NewSide(file, source);
}

/** A model with no map file is taken to have the generated names. */
const openTypeScript: Opener = async (net, model) => {
  const source = readText(model);
  const map = mapBeside(model, net) ?? (await translated(net, true)).map;
  return { source, map, runner: await compiled(model, source) };
};

const openPython: Opener = async (net, model, options) => {
  const [source, map] = [readText(model), mapBeside(model, net)];
  if (!map) {
    throw new InputError({
      position: { file: model },
      message: `it has no map file ${weightMapPath(model)}, which names each parameter's variable.`,
      hint: "`migrate NET -o model.py` writes one. For a port of your own, see docs/verify.md.",
    });
  }
  const { PythonSide } = await import("../verify/sides/pytorch/python-side.js");
  return { source, map, runner: await PythonSide.open(net, model, map, options) };
};

const openOnnx: Opener = async (net, model, options) => {
  const refuse = (message: string, hint: string): never => {
    throw new InputError({ position: { file: model }, message, hint });
  };
  const compares = "--checkpoint gives the old net the weights that it was exported with.";
  if (options.weights !== undefined)
    refuse("an ONNX file holds its weights, so it takes no --weights.", compares);
  const { OnnxSide } = await import("../verify/sides/onnx-side.js");
  const runner = new OnnxSide(model, options.device);
  if (runner.lacks.weights && (options.checkpoint ?? options.reference) === undefined)
    refuse(`it cannot be given seeded weights, as ${runner.lacks.weights}.`, compares);
  const map = mapBeside(model, net) ?? (await translated(net, true)).map;
  // What only a loss reads is not in the file.
  const unheld = new Set(runner.unheldParameters());
  const parameters = new Map([...map.parameters].filter(([name]) => !unheld.has(name)));
  return { source: "", map: { ...map, parameters }, runner };
};

const openers: Readonly<Record<string, Opener | undefined>> = {
  ".py": openPython,
  ".onnx": openOnnx,
};

/** Without a model file, the net is migrated in memory. */
export async function openModel(net: Net, options: VerifyOptions): Promise<OpenedModel> {
  const { model, partial } = options;
  if (model !== undefined) return (openers[extname(model)] ?? openTypeScript)(net, model, options);
  const { source, map } = await translated(net, partial);
  return { source, map, runner: await compiled("model-in-memory.ts", source) };
}
