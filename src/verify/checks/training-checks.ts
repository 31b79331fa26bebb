// What a forward pass cannot show: gradients, and the settings that only training uses.
import type { Net } from "../../legacy/net";
import { quote } from "../../support/problems";
import { applySteps } from "../../weights/steps";
import type { ParameterMap } from "../sides/parameter-sources";
import { describeAxes } from "./arrays";
import { both, formatNumber, mismatch, relativeError, toCheck } from "./checks";
import type { Check, Deviation, Pairing } from "./checks";
import type { Dropout } from "../trials/trial";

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
    [...gradients.values()].reduce((most, values) => Math.max(most, rmsOf(values) || 0), 0) / 100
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
  return [...map.parameters].flatMap(([name, { variable, steps }]) => {
    const [values, own] = [expected.get(variable), actual.get(name)];
    const shape = [...(net.variables.get(variable)?.shape ?? [])];
    const linear = steps?.filter((step) => step.op !== "add");
    const laidOut =
      values && (applySteps({ dtype: "float32", shape, values }, linear).values as Float32Array);
    const zeros = new Float32Array(laidOut && own ? 0 : ((laidOut ?? own)?.length ?? 0));
    if (!laidOut && !own) return [];
    return [
      toCheck("gradient", name, gradientDeviation(laidOut ?? zeros, own ?? zeros, floor), sides),
    ];
  });
}

export interface ParameterSettings {
  readonly trainable: boolean;
  readonly weightDecay: number;
}

function setting(what: string, expected: number | boolean, actual: number | boolean): Deviation {
  const error = relativeError(Number(expected), Number(actual)) < 1e-6 ? 0 : Infinity;
  return { error, count: 1, describe: both(what, expected, actual) };
}

export function settingChecks(
  net: Net,
  map: ParameterMap,
  parameters: ReadonlyMap<string, ParameterSettings>,
  normalizedLosses: ReadonlyMap<string, boolean | undefined>,
  sides: Pairing,
): Check[] {
  const ofParameters = [...parameters].flatMap(([name, { trainable, weightDecay }]) => {
    const variable = net.variables.get(map.parameters.get(name)?.variable ?? "");
    if (!variable) return [];
    const checks = [
      toCheck("setting", name, setting("trainable", variable.trainable, trainable), sides),
    ];
    if (variable.trainable)
      checks.push(toCheck("setting", name, setting("L2", variable.l2, weightDecay), sides));
    return checks;
  });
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

/** A layer of a loop may run once for all steps, so whether a mask also varies over time is left out there. */
function dropoutKey({ rate, axes }: Dropout, inLoop: boolean): string {
  const kept = axes.filter((axis) => axis.size !== 1 && (!inLoop || axis.kind === "static"));
  const parts = kept.map(({ kind, size }) => (kind === "static" ? size : kind));
  return `${formatNumber(rate)} ${parts.sort()}`;
}

/** Pairs each dropout of the old graph with one of the model, by rate and by what the mask varies over. */
export function dropoutChecks(
  net: Net,
  expected: readonly Dropout[],
  actual: readonly Dropout[],
  sides: Pairing,
): Check[] {
  const loops = net.layers
    .filter(({ className }) => className === "rec")
    .map(({ path }) => `${path}/`);
  const isInLoop = ({ layer = "" }: Dropout): boolean =>
    loops.some((loop) => layer.startsWith(loop));
  const show = ({ rate, axes }: Dropout): string =>
    `dropout ${formatNumber(rate)} over ${describeAxes(axes)}`;
  const unpaired = new Set(actual);
  const pair = (dropout: Dropout): Check => {
    const inLoop = isInLoop(dropout);
    const key = dropoutKey(dropout, inLoop);
    const twin = [...unpaired].find((other) => dropoutKey(other, inLoop) === key);
    if (twin) unpaired.delete(twin);
    const lacking = mismatch(
      () => `the old graph applies ${show(dropout)} here, and the model has none left like it`,
    );
    return toCheck(
      "setting",
      dropout.layer ?? "dropout",
      twin ? setting("", 0, 0) : lacking,
      sides,
    );
  };
  const checks = expected.toSorted((a, b) => Number(isInLoop(a)) - Number(isInLoop(b))).map(pair);
  for (const dropout of unpaired) {
    const where = dropout.layer ? ` in ${quote(dropout.layer)}` : "";
    const surplus = mismatch(
      () => `the model applies ${show(dropout)}${where}, and the old graph has none left like it`,
    );
    checks.push(toCheck("setting", "dropout", surplus, sides));
  }
  return checks;
}
