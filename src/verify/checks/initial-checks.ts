// Whether each parameter starts as its variable does: at the same values, or from the same distribution.
import type { Initializer, Variable } from "../../legacy/graph/variable";
import type { Net } from "../../legacy/net";
import { product } from "../../nn/core/host";
import type { Parameter } from "../../nn/core/parameter";
import { randomSource } from "../../nn/core/random";
import type { Recipe } from "../../nn/init";
import type { WeightSource } from "../../weights/weight-source";
import { laidOut, type ParameterMap } from "../sides/parameter-sources";
import {
  both,
  type Check,
  type Deviation,
  formatNumber,
  type Pairing,
  relativeError,
  toCheck,
} from "./checks";

export interface Spread {
  /** Absent for an initialiser of the user's own, of which there is only a sample. */
  readonly family?: "uniform" | "normal" | "truncated normal" | "orthogonal";
  readonly mean: number;
  readonly deviation: number;
}

/** Fixed values, one number for all of them, or a distribution. */
export type Start = Float32Array | number | Spread;

/** The standard deviation of a unit normal that is cut off at two. */
const truncatedDeviation = 0.8796256610342398;
const sampleSize = 40_000;
/** Six standard errors of a sample's mean, in units of its deviation. */
const sampleTolerance = 6 / Math.sqrt(sampleSize);

/** By TensorFlow's rules, in which the last two axes are the input and the output. */
function startFrom(initializer: Initializer, shape: readonly number[]): Start {
  const columns = shape.at(-1) ?? 1;
  const rows = product(shape.slice(0, -1));
  switch (initializer.kind) {
    case "constant":
      return initializer.value;
    case "blocks": {
      const { values } = initializer;
      const width = product(shape) / values.length;
      return new Float32Array(product(shape)).map((_, at) => values[Math.floor(at / width)]);
    }
    case "normal": {
      const { mean, deviation, truncated } = initializer;
      if (!truncated) return { family: "normal", mean, deviation };
      return { family: "truncated normal", mean, deviation: deviation * truncatedDeviation };
    }
    case "uniform": {
      const { low, high } = initializer;
      return { family: "uniform", mean: (low + high) / 2, deviation: (high - low) / Math.sqrt(12) };
    }
    case "orthogonal": {
      const deviation = initializer.gain / Math.sqrt(Math.max(rows, columns));
      return { family: "orthogonal", mean: 0, deviation };
    }
    case "varianceScaling": {
      const { scale, mode, distribution } = initializer;
      const fanOut = columns * product(shape.slice(0, -2));
      const fanIn = shape.length < 2 ? fanOut : rows;
      const fan = { fan_in: fanIn, fan_out: fanOut, fan_avg: (fanIn + fanOut) / 2 }[mode];
      const family = distribution === "truncated_normal" ? "truncated normal" : distribution;
      return { family, mean: 0, deviation: Math.sqrt(scale / Math.max(1, fan)) };
    }
  }
}

export function startOfVariable({ start, shape }: Variable): Start {
  return startFrom(start, shape);
}

function asInitializer(recipe: Recipe): Initializer {
  if (recipe.kind === "orthogonal") return recipe;
  if (recipe.kind === "normal") return { ...recipe, deviation: recipe.stddev };
  if (recipe.kind === "uniform") return { kind: "uniform", low: recipe.min, high: recipe.max };
  const { kind, scale, distribution: shape } = recipe;
  const mode = ({ fanIn: "fan_in", fanOut: "fan_out", fanAvg: "fan_avg" } as const)[recipe.mode];
  const distribution = shape === "truncatedNormal" ? "truncated_normal" : shape;
  return { kind, scale, mode, distribution };
}

function spreadOf(values: ArrayLike<number>): Spread {
  let [sum, squares] = [0, 0];
  for (let at = 0; at < values.length; at++) sum += values[at];
  const mean = sum / values.length;
  for (let at = 0; at < values.length; at++) squares += (values[at] - mean) ** 2;
  return { mean, deviation: Math.sqrt(squares / values.length) };
}

export function startOfParameter({ initial, shape }: Pick<Parameter, "initial" | "shape">): Start {
  if (typeof initial === "number") return initial;
  if (typeof initial !== "function") return Float32Array.from(initial);
  const { recipe } = initial as { recipe?: Recipe };
  if (recipe) return startFrom(asInitializer(recipe), recipe.whole ?? shape);
  const random = randomSource(1);
  const samples = [initial(shape, random), initial(shape, random)];
  if (samples[0].every((value, at) => value === samples[1][at])) return samples[0];
  while (samples.length * samples[0].length < sampleSize) samples.push(initial(shape, random));
  const all = new Float32Array(samples.length * samples[0].length);
  samples.forEach((sample, index) => all.set(sample, index * sample.length));
  return spreadOf(all);
}

function isSpread(start: Start): start is Spread {
  return typeof start === "object" && "mean" in start;
}

function show(start: Start, at = 0): string {
  if (!isSpread(start)) return formatNumber(typeof start === "number" ? start : start[at]);
  const [mean, deviation] = [start.mean, start.deviation].map(formatNumber);
  return `${start.family ?? "random"} with mean ${mean} and deviation ${deviation}`;
}

function spreadError(expected: Spread, actual: Spread): number {
  const error = Math.max(
    relativeError(expected.deviation, actual.deviation),
    relativeError(expected.mean, actual.mean, expected.deviation),
  );
  if (!actual.family) return error <= sampleTolerance ? 0 : Infinity;
  return actual.family === expected.family ? error : Infinity;
}

function startDeviation(expected: Start, actual: Start, count: number): Deviation {
  if (isSpread(expected) || isSpread(actual)) {
    const error = isSpread(expected) && isSpread(actual) ? spreadError(expected, actual) : Infinity;
    return { error, count: 1, describe: both("initial values", show(expected), show(actual)) };
  }
  const valueOf = (start: number | Float32Array, at: number): number =>
    typeof start === "number" ? Math.fround(start) : start[at];
  let [error, where] = [0, 0];
  for (let at = 0; at < count; at++) {
    const own = relativeError(valueOf(expected, at), valueOf(actual, at));
    if (own > error) [error, where] = [own, at];
  }
  const describe = both(`initial value ${where}`, show(expected, where), show(actual, where));
  return { error, count: 1, describe };
}

function startThrough(net: Net, variable: Variable, source: WeightSource): Start {
  const start = startOfVariable(variable);
  if (isSpread(start) || !source.steps?.length) return start;
  const values =
    typeof start === "number" ? new Float32Array(product(variable.shape)).fill(start) : start;
  return laidOut(net, source, values, { shifted: true });
}

export function initialChecks(
  net: Net,
  map: ParameterMap,
  parameters: ReadonlyMap<
    string,
    { readonly shape: readonly number[]; readonly start?: () => Start }
  >,
  sides: Pairing,
): Check[] {
  return [...parameters].flatMap(([name, parameter]) => {
    const source = map.parameters.get(name);
    const variable = source && net.variables.get(source.variable);
    if (!variable || !parameter.start) return [];
    const [expected, actual] = [startThrough(net, variable, source), parameter.start()];
    const deviation = startDeviation(expected, actual, product(parameter.shape));
    return toCheck("setting", name, deviation, sides);
  });
}
