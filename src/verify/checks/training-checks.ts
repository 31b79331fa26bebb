// What a forward pass cannot show: a step of training, and the settings that only training uses.
import type { Net } from "../../legacy/net";
import { type Problem, quote } from "../../support/problems";
import type { ModelOutcome, ParameterSettings } from "../sides/runner";
import { laidOut, type ParameterMap } from "../sides/parameter-sources";
import { idleRates } from "../trials/training-trial";
import type { Outcome } from "../trials/trial";
import { arrayDeviation, both, mismatch, numberDeviation, relativeError, toCheck } from "./checks";
import type { Check, Deviation, Pairing } from "./checks";
import { drawChecks } from "./draw-checks";
import { initialChecks } from "./initial-checks";
import { outcomeChecks } from "./outcome-checks";

type Gradients = ReadonlyMap<string, Float32Array>;

function rmsOf(values: Float32Array): number {
  let squares = 0;
  for (let at = 0; at < values.length; at++) squares += values[at] * values[at];
  return Math.sqrt(squares / Math.max(1, values.length));
}

/** By the norm of the difference: one activation that rounds across a kink changes single entries. */
function gradientDeviation(expected: Float32Array, actual: Float32Array, floor: number): Deviation {
  let [squares, largest, where] = [0, -1, 0];
  for (let at = 0; at < expected.length; at++) {
    const square = (expected[at] - actual[at]) ** 2;
    squares += square;
    if (square > largest) [largest, where] = [square, at];
  }
  const error = squares && Math.sqrt(squares / expected.length) / (rmsOf(expected) + floor);
  return {
    error: Number.isNaN(squares + error) ? Infinity : error,
    count: expected.length,
    describe: both(`entry ${where}`, expected[where], actual[where]),
  };
}

/** Gradients that are zero in theory hold only rounding noise, so the largest sets a floor for all. */
function floorOf(gradients: Gradients): number {
  return (
    [...gradients.values()].reduce(
      (most, values) => Math.max(most, ...[rmsOf(values)].filter(Number.isFinite)),
      0,
    ) / 100
  );
}

/** Both by variable. One that is absent is zero. */
export function variableGradientChecks(
  expected: Gradients,
  actual: Gradients,
  sides: Pairing,
): Check[] {
  const floor = floorOf(expected);
  return [...new Map([...actual, ...expected])].map(([name, { length }]) => {
    const [left, right] = [expected, actual].map(
      (side) => side.get(name) ?? new Float32Array(length),
    );
    return toCheck("gradient", name, gradientDeviation(left, right, floor), sides);
  });
}

/** `expected` by variable, `actual` by parameter. */
export function parameterGradientChecks(
  net: Net,
  map: ParameterMap,
  expected: Gradients,
  actual: Gradients,
  sides: Pairing,
): Check[] {
  const floor = floorOf(expected);
  return [...map.parameters].flatMap(([name, source]) => {
    const [values, own] = [expected.get(source.variable), actual.get(name)];
    const wanted = values && laidOut(net, source, values, { shifted: false });
    if (!wanted && !own) return [];
    const zeros = new Float32Array(wanted && own ? 0 : ((wanted ?? own)?.length ?? 0));
    return toCheck(
      "gradient",
      name,
      gradientDeviation(wanted ?? zeros, own ?? zeros, floor),
      sides,
    );
  });
}

/** What a step changes other than by a gradient: `expected` by variable, `actual` by parameter. */
function statisticChecks(
  net: Net,
  map: ParameterMap,
  expected: Gradients,
  actual: Gradients,
  sides: Pairing,
): Check[] {
  return [...map.parameters].flatMap(([name, source]) => {
    const [values, own] = [expected.get(source.variable), actual.get(name)];
    if (!values && !own) return [];
    const axes = [{ kind: "static", name: "values", size: own?.length ?? 0 }] as const;
    const deviation =
      values && own
        ? arrayDeviation(
            { axes, values: laidOut(net, source, values, { shifted: true }) },
            { axes, values: own },
            sides,
          )
        : mismatch(both("a step of training changes it", Boolean(values), Boolean(own)));
    return toCheck("statistic", name, deviation, sides);
  });
}

function setting(what: string, expected: number | boolean, actual: number | boolean): Deviation {
  const error = relativeError(Number(expected), Number(actual)) < 1e-6 ? 0 : Infinity;
  return { error, count: 1, describe: both(what, expected, actual) };
}

function settingChecks(
  net: Net,
  map: ParameterMap,
  parameters: ReadonlyMap<string, ParameterSettings>,
  normalizedLosses: ReadonlyMap<string, boolean | undefined>,
  sides: Pairing,
): Check[] {
  const ofParameters = [...parameters].flatMap(
    ([name, { trainable, weightDecay, noise, dropout }]) => {
      const variable = net.variables.get(map.parameters.get(name)?.variable ?? "");
      if (!variable) return [];
      const deviations = [setting("trainable", variable.trainable, trainable)];
      if (variable.trainable) deviations.push(setting("L2", variable.l2, weightDecay));
      if (noise !== undefined && (variable.noise || noise))
        deviations.push(setting("noise", variable.noise, noise));
      if (dropout !== undefined && (variable.dropout || dropout))
        deviations.push(setting("dropout", variable.dropout, dropout));
      return deviations.map((deviation) => toCheck("setting", name, deviation, sides));
    },
  );
  const ofLosses = net.losses.flatMap(({ name, trainsNormalized }) => {
    const own = normalizedLosses.get(name);
    return own === undefined
      ? []
      : toCheck(
          "setting",
          name,
          setting("trains on the normalised loss", trainsNormalized, own),
          sides,
        );
  });
  return [...ofParameters, ...ofLosses];
}

/** Holds the model against the old graph in a trial with gradients. Causes come before their effects. */
export function trainingChecks(
  net: Net,
  map: ParameterMap,
  parameters: ReadonlyMap<string, ParameterSettings>,
  [expected, actual]: readonly [Outcome | undefined, ModelOutcome],
  sides: Pairing,
): { causes: Check[]; effects: Check[]; warnings: Problem[] } {
  if (!expected?.gradients || !actual.gradients) return { causes: [], effects: [], warnings: [] };
  const general = { ...sides, trial: undefined };
  const { objective, statistics = new Map(), drawn = [] } = expected;
  const sums =
    objective === undefined ? [] : [numberDeviation("value", objective, actual.objective ?? NaN)];
  const resultsDiffer = (): boolean =>
    outcomeChecks(net, expected, actual, sides).some(({ passed }) => !passed);
  // As when a root is taken of the padding's zeros.
  const lost = new Set(
    [...expected.gradients].flatMap(([name, values]) =>
      values.every(Number.isFinite) ? [] : name,
    ),
  );
  const parameterSources = new Map(
    [...map.parameters].filter(([, { variable }]) => !lost.has(variable)),
  );
  const message = `the old graph's gradient of ${[...lost].map(quote).join(", ")} is not finite, so it was not compared.`;
  return {
    warnings: lost.size > 0 ? [{ message }] : [],
    causes: [
      ...settingChecks(net, map, parameters, actual.normalizedLosses, general),
      ...initialChecks(net, map, parameters, general),
      ...drawChecks(
        { expected: drawn, actual: actual.drawn ?? [], idleRates: idleRates(net), resultsDiffer },
        general,
      ),
    ],
    effects: [
      ...statisticChecks(net, map, statistics, actual.statistics ?? new Map(), sides),
      ...parameterGradientChecks(
        net,
        { parameters: parameterSources },
        expected.gradients,
        actual.gradients,
        sides,
      ),
      ...sums.map((sum) => toCheck("objective", "training", sum, sides)),
    ],
  };
}
