import type { LayoutStep } from "../emit/python/table/rule";
import { emitTypeScript, typeScript } from "../emit/typescript";
import type { Net } from "../legacy";
import type { Layer } from "../legacy/graph/frame";
import { mapNet } from "../mapping/map-net";
import type { MapOptions } from "../mapping/translator";
import { wrapLayers, type Wrapped } from "../mapping/wrap";
import { shapeProgram } from "../program/pipeline";
import type { FlatProgram } from "../program/program";
import type { Problem } from "../support/problems";
import { shapeAfterSteps } from "../weights/steps";
import type { WeightSource } from "../weights/weight-source";
import { isPythonFile, lineLengthFor, supportModuleOf } from "./outputs/python-files";
import { withSupportChecksum } from "./outputs/python-files";
import { passWatcher } from "./watch-passes";

export type Fate = "migrated" | "wrapped" | "to write";

export interface Translation {
  readonly source: string;
  /** For Python: the text of the support file. */
  readonly support?: string;
  readonly weights: ReadonlyMap<string, WeightSource>;
  readonly fates: ReadonlyMap<string, Fate>;
  readonly notices: readonly Problem[];
}

export interface Assessment {
  readonly fate: Fate;
  readonly reason?: string;
}

/** From a resolved net to the text of its model: wrap, map, shape, emit. */
export async function translateNet(net: Net, options: MapOptions = {}): Promise<Translation> {
  const wrapped = wrapLayers(net, options.partial ?? false);
  const { program: flat, notices } = mapNet(wrapped.graph, options);
  const { outputPath } = options;
  return {
    ...(await (isPythonFile(outputPath) ? inPython(flat, net, outputPath) : inTypeScript(flat))),
    fates: new Map([...assess(net, wrapped)].map(([path, { fate }]) => [path, fate])),
    notices: [...wrapped.notices, ...notices],
  };
}

type Printed = Pick<Translation, "source" | "support" | "weights">;

async function inTypeScript(flat: FlatProgram<WeightSource>): Promise<Printed> {
  const program = shapeProgram(flat, typeScript, passWatcher());
  return { source: await emitTypeScript(program), weights: program.weights };
}

function withStep(net: Net, source: WeightSource, step: LayoutStep): WeightSource {
  const { variable, steps = [] } = source;
  if (step.op !== "tapsLast") return { ...source, steps: [...steps, step] };
  const axes = [...shapeAfterSteps(net.variables.get(variable)?.shape ?? [], steps).keys()];
  const order = [...axes.slice(-2).reverse(), ...axes.slice(0, -2)];
  return { ...source, steps: [...steps, { op: "transpose", order }] };
}

async function inPython(flat: FlatProgram<WeightSource>, net: Net, file: string): Promise<Printed> {
  const { emitPython } = await import("../emit/python/index.js");
  const files = emitPython(flat, {
    pageWidth: lineLengthFor(file),
    watch: passWatcher(),
    supportModule: supportModuleOf(file),
    withSteps: (source, steps) =>
      steps.reduce((before, step) => withStep(net, before, step), source),
    locate: (problem) => ({
      ...problem,
      position: net.layers.find(({ path }) => path === problem.layer)?.position,
    }),
  });
  return { ...files, support: withSupportChecksum(files.support) };
}

/** What becomes of each layer, with `--partial`. */
export function assessNet(net: Net): Map<string, Assessment> {
  return assess(net, wrapLayers(net, true));
}

function assess(graph: Net, { reasonFor }: Wrapped): Map<string, Assessment> {
  const assessment = ({ path, toWrite }: Layer): Assessment => {
    if (toWrite) return { fate: "to write", reason: toWrite.reason };
    const reason = reasonFor(path);
    return reason ? { fate: "wrapped", reason } : { fate: "migrated" };
  };
  return new Map(
    graph.layers
      .filter((layer) => !layer.synthetic)
      .map((layer) => [layer.path, assessment(layer)]),
  );
}
