// A weights file against the checkpoint that it was converted from: no trial reads every row.
import type { Net } from "../../legacy/net";
import { openSafetensors } from "../../weights/safetensors";
import { applySteps } from "../../weights/steps";
import type { WeightSource } from "../../weights/weight-source";
import type { ParameterMap } from "../sides/parameter-sources";
import type { OwnWeight } from "../sides/runner";
import type { Weights } from "../trials/trial";
import { asFloats } from "./arrays";
import { both, relativeError, toCheck } from "./checks";
import type { Check, Deviation, Pairing } from "./checks";

function indexOf(offset: number, shape: readonly number[]): number[] {
  return shape.map((size, axis) => {
    const stride = shape.slice(axis + 1).reduce((a, b) => a * b, 1);
    return Math.floor(offset / stride) % size;
  });
}

function weightDeviation(
  expected: Float32Array,
  actual: Float32Array,
  shape: readonly number[],
  tolerance: number,
): Deviation {
  let squares = 0;
  for (const value of expected) if (Number.isFinite(value)) squares += value * value;
  const rms = Math.sqrt(squares / expected.length);
  const found = { error: 0, at: 0, differing: 0 };
  for (let at = 0; at < expected.length; at++) {
    if (Object.is(expected[at], actual[at])) continue;
    const error = relativeError(expected[at], actual[at], rms);
    if (error > tolerance) found.differing++;
    if (error > found.error) Object.assign(found, { error, at });
  }
  const { error, at, differing } = found;
  const place = `${differing} of its ${expected.length} values differ; at [${indexOf(at, shape).join(", ")}]`;
  const describe: Deviation["describe"] = (sides) => both(place, expected[at], actual[at])(sides);
  return { error, count: expected.length, describe };
}

/** For the model's parameters, each in its shape. New ones have nothing to match. */
export function weightChecks(
  net: Net,
  map: ParameterMap,
  checkpoint: Weights,
  stored: readonly OwnWeight[],
  tolerance: number,
): Check[] {
  const sides: Pairing = { expected: "old graph", actual: "model", tolerance };
  return stored
    .filter(({ name }) => map.parameters.has(name))
    .map((own) => {
      const { variable, steps } = map.parameters.get(own.name) as WeightSource;
      const shape = [...(net.variables.get(variable)?.shape ?? [])];
      const values = checkpoint({ name: variable, shape });
      const expected = asFloats(applySteps({ dtype: "float32", shape, values }, steps).values);
      const deviation = weightDeviation(expected, own.read(), own.shape, tolerance);
      return toCheck("weight", own.name, deviation, sides);
    });
}

export function weightsFileChecks(
  net: Net,
  map: ParameterMap,
  checkpoint: Weights,
  file: string,
  tolerance: number,
): Check[] {
  const stored = openSafetensors(file);
  try {
    const weights = [...stored.shapes].map(([name, shape]): OwnWeight => {
      return { name, shape, read: () => asFloats(stored.read(name).values) };
    });
    return weightChecks(net, map, checkpoint, weights, tolerance);
  } finally {
    stored.close();
  }
}
