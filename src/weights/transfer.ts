// Where each parameter of a changed model finds its values in the weights of the model before.
import { isDeepStrictEqual } from "node:util";
import { InputError, type Problem, quote } from "../support/problems";
import { formatShape } from "./host-array";
import { shapeAfterSteps } from "./steps";
import { isMarkedNew, type WeightMap } from "./weight-map";
import type { WeightSource, WeightStep } from "./weight-source";

type Shapes = ReadonlyMap<string, readonly number[]>;

/** The names and shapes of a model's parameters, and its map. */
export interface Side {
  readonly shapes: Shapes;
  readonly map: WeightMap;
}

export interface Origin {
  /** Its name in the old weights. */
  readonly name: string;
  readonly steps: readonly WeightStep[];
}

/** A wrapped layer holds its variables with no steps, so every parameter can be cut from them. */
function originOf(
  { variable, steps = [] }: WeightSource,
  own: string,
  { shapes, map }: Side,
): Origin | undefined {
  const origins = [...map.parameters].flatMap(([name, { variable: held, steps: taken = [] }]) => {
    const isOnTheWay = held === variable && isDeepStrictEqual(taken, steps.slice(0, taken.length));
    return isOnTheWay && shapes.has(name) ? { name, steps: steps.slice(taken.length) } : [];
  });
  // Two parameters that began as one variable may have been trained apart.
  return origins.find(({ name }) => name === own) ?? origins.at(0);
}

/** Parameters that are left out have no origin: they are marked as new, and the old weights lack them. */
export function planTransfer(before: Side, after: Side): Map<string, Origin> {
  const origins = new Map<string, Origin>();
  const problems: Problem[] = [];
  for (const [name, shape] of after.shapes) {
    const position = { file: after.map.file, line: after.map.lines.get(name)?.line };
    const refuse = (fault: string, hint: string): void =>
      void problems.push({ position, message: `the parameter ${quote(name)} ${fault}`, hint });
    const source = after.map.parameters.get(name);
    const markIt = 'To start it from its initialiser, mark it with { "new": true }.';
    if (!source) {
      if (!isMarkedNew(after.map, name)) refuse("has no line in the map file", markIt);
      else if (before.shapes.get(name)?.join() === shape.join())
        origins.set(name, { name, steps: [] });
      continue;
    }
    const origin = originOf(source, name, before);
    const given = origin && shapeAfterSteps(before.shapes.get(origin.name) ?? [], origin.steps);
    if (!origin || !given) {
      const hint = "With --from, name the map file of the model that the weights are of.";
      refuse(
        `comes from ${quote(source.variable)}, which the weights do not hold in a layout that leads to it`,
        hint,
      );
    } else if (given.join() === shape.join()) origins.set(name, origin);
    else
      refuse(
        `is ${formatShape(shape)}, and ${quote(origin.name)} gives ${formatShape(given)}`,
        markIt,
      );
  }
  if (problems.length > 0) throw new InputError(problems);
  return origins;
}
