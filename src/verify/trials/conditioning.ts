import type { Net } from "../../legacy/net";
import type { Pairing } from "../checks/checks";
import type { OldSide } from "../sides/old-side";
import { outcomeChecks } from "../checks/outcome-checks";
import { noise } from "./noise";
import { shaken } from "./rounding";
import { jittered, roundingError } from "./seeded-weights";
import type { Outcome, Trial } from "./trial";
import { withSignal } from "./variations";

/** A tie goes either way, so it takes several tries to see it go the other. */
const roundsForSearch = 6;
const roundsForScoring = 2;
/** Another order of summing can do more harm than one rounding error in each value, but not this much more. */
const mostExcess = 300;

/**
 * Whether the old graph departs from itself, by enough to explain `error`, when its weights and
 * inputs move by a rounding error. Against other kernels, each layer's values move too.
 */
export function isDecidedByRounding(
  net: Net,
  old: OldSide,
  trial: Trial,
  outcome: Outcome,
  tolerance: number,
  error = Infinity,
  hasOtherKernels = false,
): boolean {
  const least = Math.max(tolerance / 4, Number.isFinite(error) ? error / mostExcess : 0);
  const sides: Pairing = { expected: "old graph", actual: "old graph", tolerance: least };
  for (let round = 1; round <= (trial.search ? roundsForSearch : roundsForScoring); round++) {
    let count = 7919 * round;
    const inputs = withSignal(net, trial.inputs, (x) => x * (1 + roundingError * noise(count++)));
    const moved = { ...trial, inputs, weights: jittered(trial.weights, round) };
    const again = old.run(hasOtherKernels && !trial.search ? shaken(moved) : moved);
    const checks = outcomeChecks(net, outcome, again, sides);
    const isResult = (subject: string, name: string): boolean =>
      subject !== "layer" || net.outputs.some(({ path }) => path === name);
    if (checks.some(({ passed, subject, name }) => !passed && isResult(subject, name))) return true;
  }
  return false;
}
