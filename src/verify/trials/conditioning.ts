import type { Net } from "../../legacy/net";
import type { Pairing } from "../checks/checks";
import type { OldSide } from "../sides/old-side";
import { outcomeChecks } from "../checks/outcome-checks";
import { jittered } from "./seeded-weights";
import type { Outcome, Trial } from "./trial";

/** A tie goes either way, so it takes several tries to see it go the other. */
const roundsForSearch = 6;

/** Whether the old graph departs from itself when its weights move by a rounding error. */
export function isDecidedByRounding(
  net: Net,
  old: OldSide,
  trial: Trial,
  outcome: Outcome,
  tolerance: number,
): boolean {
  const sides: Pairing = { expected: "old graph", actual: "old graph", tolerance: tolerance / 4 };
  for (let round = 1; round <= (trial.search ? roundsForSearch : 1); round++) {
    const again = old.run({ ...trial, weights: jittered(trial.weights, round) });
    const checks = outcomeChecks(net, outcome, again, sides);
    const isResult = (subject: string, name: string): boolean =>
      subject !== "layer" || net.outputs.some(({ path }) => path === name);
    if (checks.some(({ passed, subject, name }) => !passed && isResult(subject, name))) return true;
  }
  return false;
}
