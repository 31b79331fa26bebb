// Tells a difference from the rounding error of a layer that cancels large values.
import type { Net } from "../../legacy/net";
import type { LabelledArray } from "../checks/arrays";
import { arrayDeviation, type Check } from "../checks/checks";
import { OldSide } from "../sides/old-side";
import { shaken } from "../trials/conditioning";
import { jittered } from "../trials/seeded-weights";
import type { Outcome, Trial } from "../trials/trial";
import { patternedDraws } from "./pattern";

/** Two runtimes round in other places, so they part further than one does from itself. */
const margin = 10;

/** The trial with its weights and float inputs moved by a rounding error. */
export function jitteredTrial(trial: Trial): Trial {
  const inputs = [...trial.inputs].map(([name, { values, axes }]): [string, LabelledArray] => {
    if (!(values instanceof Float32Array)) return [name, { values, axes }];
    const shape = axes.map(({ size }) => size);
    return [name, { values: jittered(() => values, 1)({ name, shape }), axes }];
  });
  return { ...trial, weights: jittered(trial.weights, 1), inputs: new Map(inputs) };
}

export function shakenOutcome(net: Net, trial: Trial): Outcome {
  const old = new OldSide(net, patternedDraws);
  try {
    return old.run(shaken(trial));
  } finally {
    old.dispose();
  }
}

/** Whether a side, run `again` with other rounding, moves a layer about as far as `error`. */
export function isRoundingError(
  path: string,
  error: number,
  outcome: Outcome,
  again: Outcome,
): boolean {
  const [first, second] = [outcome, again].map(({ layers }) => layers.get(path));
  if (!first || !second) return false;
  const own = arrayDeviation(first, second, { tolerance: 0 }).error;
  return Number.isFinite(own) && error <= margin * own;
}

/** Whether the same goes for a gradient, given the `drift` of each between RETURNN's two runs. */
export function isRoundedGradient(
  variable: string,
  error: number,
  drift: readonly Check[],
): boolean {
  const own = drift.find(({ name }) => name === variable)?.error ?? 0;
  return Number.isFinite(own) && error <= margin * own;
}
