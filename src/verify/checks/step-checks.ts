// Holds a step of training against that step in RETURNN, beyond its outputs, losses and gradients.
import { movedEachStep } from "../../legacy/layers/norm/in-loops";
import type { Net } from "../../legacy/net";
import type { Outcome, Weights } from "../trials/trial";
import { arrayDeviation, type Check, numberDeviation, type Pairing, toCheck } from "./checks";

/** `old` is the old graph's outcome. The model has the same L2 on frozen variables, or fails a setting. */
export function stepObjectiveChecks(
  expected: Outcome,
  actual: Outcome,
  { frozenPenalty = 0 }: Outcome,
  sides: Pairing,
): Check[] {
  if (expected.objective === undefined) return [];
  const own = (actual.objective ?? NaN) + frozenPenalty;
  return [
    toCheck("objective", "training", numberDeviation("value", expected.objective, own), sides),
  ];
}

/** Each variable that either side has moved. RETURNN gives all that have no gradient. */
export function variableStatisticChecks(
  net: Net,
  weights: Weights,
  expected: Outcome,
  actual: Outcome,
  sides: Pairing,
): Check[] {
  return [...(expected.statistics ?? [])].flatMap(([name, values]) => {
    const variable = net.variables.get(name);
    if (!variable || movedEachStep.has(variable)) return [];
    const moved = actual.statistics?.get(name);
    const own = moved ?? weights(variable);
    if (!moved && own.every((value, at) => value === values[at])) return [];
    const axes = [{ kind: "static", name: "values", size: values.length }] as const;
    return toCheck(
      "statistic",
      name,
      arrayDeviation({ axes, values }, { axes, values: own }, sides),
      sides,
    );
  });
}
