// Whether the map file gives every parameter of the model a variable of the old net.
import type { Draw, Draws } from "../../backend/draws";
import type { Net } from "../../legacy/net";
import { nearest, quote } from "../../support/problems";
import type { Position } from "../../support/problems";
import { formatShape } from "../../weights/host-array";
import { applySteps, shapeAfterSteps } from "../../weights/steps";
import { formatWeightMapEntry, isMarkedNew } from "../../weights/weight-map";
import type { WeightMap } from "../../weights/weight-map";
import type { WeightSource } from "../../weights/weight-source";
import type { Difference } from "../verdict";

/** A map that was not read from a file has no lines. */
export type ParameterMap = Pick<WeightMap, "parameters"> & Partial<WeightMap>;

export interface SourceFault {
  readonly parameter: string;
  readonly difference: Difference;
  /** False if the model has all that it needs to run all the same. */
  readonly blocking: boolean;
}

export function layerOfVariable(net: Net, name: string): string | undefined {
  return net.layers.findLast((layer) => layer.variables.some((variable) => variable.name === name))
    ?.path;
}

/** Values for a variable, as its parameter holds them. Gradients and noise are not `shifted` with the weights. */
export function laidOut(
  net: Net,
  { variable, steps = [] }: WeightSource,
  values: Float32Array,
  { shifted }: { shifted: boolean },
): Float32Array {
  const shape = [...(net.variables.get(variable)?.shape ?? [])];
  const taken = steps.filter(({ op }) => shifted || op !== "add");
  return applySteps({ dtype: "float32", shape, values }, taken).values as Float32Array;
}

/** The numbers for a parameter are those for its variable, laid out as the weights are. */
export function drawnForParameter(
  net: Net,
  source: WeightSource | undefined,
  draw: Draw,
  draws: Draws,
): Float32Array {
  const weight = source && net.variables.get(source.variable);
  if (!weight) return draws(draw);
  const axes = weight.shape.map((size, at) => ({ kind: "static", name: `axis${at}`, size }));
  return laidOut(net, source, draws({ ...draw, axes, weight } as Draw), { shifted: false });
}

export function sourceFaults(
  net: Net,
  map: ParameterMap,
  shapes: ReadonlyMap<string, readonly number[]>,
): SourceFault[] {
  const positionOf = (name?: string): Position | undefined =>
    map.file === undefined ? undefined : { file: map.file, line: map.lines?.get(name ?? "")?.line };
  const shapeFrom = ({ variable, steps }: WeightSource): readonly number[] | undefined => {
    const shape = net.variables.get(variable)?.shape;
    return shape && shapeAfterSteps(shape, steps);
  };
  const unclaimed = new Map([...map.parameters].filter(([name]) => !shapes.has(name)));

  const withoutSource = (parameter: string, shape: readonly number[]): Difference => {
    const fitting = [...unclaimed].filter(
      ([, source]) => shapeFrom(source)?.join() === shape.join(),
    );
    const ending = parameter.slice(parameter.lastIndexOf(".") + 1);
    const names = fitting.map(([name]) => name);
    const former =
      nearest(
        parameter,
        names.filter((name) => name.endsWith(ending)),
      ) ?? nearest(parameter, names);
    const message = `the parameter ${quote(parameter)} ${formatShape(shape)} has no source in the old net`;
    const source = former === undefined ? undefined : unclaimed.get(former);
    if (former === undefined || !source) {
      return {
        position: positionOf(),
        message,
        hint: `Give it a line in the model's map file. If it is new: ${quote(parameter)}: { "new": true }`,
      };
    }
    unclaimed.delete(former);
    const line = map.lines?.get(former);
    const where = line
      ? `line ${line.line} of ${map.file}`
      : "its line in the map file, which `migrate NET -o` writes,";
    const wanted = formatWeightMapEntry(parameter, source) + (line?.text.endsWith(",") ? "," : "");
    const present = line?.text ?? formatWeightMapEntry(former, source);
    const hint = `If it was ${quote(former)}, change ${where}\n    from  ${present}\n    to    ${wanted}`;
    return { position: positionOf(former), message, hint };
  };

  const faultOf = (parameter: string, shape: readonly number[]): Difference | undefined => {
    const source = map.parameters.get(parameter);
    if (!source) return isMarkedNew(map, parameter) ? undefined : withoutSource(parameter, shape);
    const [position, given] = [positionOf(parameter), shapeFrom(source)];
    if (given?.join() === shape.join()) return undefined;
    if (given) {
      const message = `the parameter ${quote(parameter)} is ${formatShape(shape)}, and ${quote(source.variable)} gives ${formatShape(given)}`;
      return { position, layer: layerOfVariable(net, source.variable), message };
    }
    const near = nearest(source.variable, net.variables.keys());
    const message = `the parameter ${quote(parameter)} comes from ${quote(source.variable)}, which the net does not have`;
    return { position, message, hint: near && `The nearest variable is ${quote(near)}.` };
  };

  const faults = [...shapes].flatMap(([parameter, shape]): SourceFault[] => {
    const difference = faultOf(parameter, shape);
    return difference ? [{ parameter, difference, blocking: true }] : [];
  });
  for (const [parameter, { variable }] of unclaimed) {
    const message = `the model has no parameter ${quote(parameter)}, which would take ${quote(variable)}`;
    const difference = {
      position: positionOf(parameter),
      layer: layerOfVariable(net, variable),
      message,
    };
    faults.push({ parameter, difference, blocking: false });
  }
  return faults;
}
