// Tells a difference from the rounding error of a layer that cancels large values.
import type { LabelledArray } from "../checks/arrays";
import { arrayDeviation } from "../checks/checks";
import { jittered } from "../trials/seeded-weights";
import type { Outcome, Trial } from "../trials/trial";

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

/** Whether RETURNN, run `again` on the jittered trial, moves a layer about as far as `error`. */
export function isRoundingError(
  path: string,
  error: number,
  returnn: Outcome,
  again: Outcome,
): boolean {
  const [first, second] = [returnn, again].map(({ layers }) => layers.get(path));
  if (!first || !second) return false;
  const own = arrayDeviation(first, second, { tolerance: 0 }).error;
  return Number.isFinite(own) && error <= margin * own;
}
