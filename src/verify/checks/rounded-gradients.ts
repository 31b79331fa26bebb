// A model that runs on other kernels rounds otherwise, and a deep recurrent net's gradient magnifies that.
import type { Net } from "../../legacy/net";
import { type Problem, quote } from "../../support/problems";
import { isRoundedGradient, jitteredTrial } from "../referee/rounding";
import { OldSide } from "../sides/old-side";
import type { ParameterMap } from "../sides/parameter-sources";
import type { Outcome, Trial } from "../trials/trial";
import type { Check, Pairing } from "./checks";
import { variableGradientChecks } from "./training-checks";

/** Sets aside the gradients that miss by little more than a rounding error moves the old graph's own. */
export function withoutRoundedGradients(
  net: Net,
  map: ParameterMap,
  [trial, { gradients }]: readonly [Trial, Outcome],
  checks: readonly Check[],
  sides: Pairing,
): { checks: readonly Check[]; warnings: Problem[] } {
  const misses = checks.filter(({ passed }) => !passed);
  if (!gradients || misses.length === 0 || misses.some(({ subject }) => subject !== "gradient"))
    return { checks, warnings: [] };
  const old = new OldSide(net);
  let drift: Check[];
  try {
    drift = variableGradientChecks(
      gradients,
      old.run(jitteredTrial(trial)).gradients ?? new Map(),
      sides,
    );
  } finally {
    old.dispose();
  }
  const isRounded = ({ name, error = Infinity }: Check): boolean =>
    isRoundedGradient(map.parameters.get(name)?.variable ?? "", error, drift);
  if (!misses.every(isRounded)) return { checks, warnings: [] };
  const others = misses.length > 1 ? ` and ${misses.length - 1} more` : "";
  const message = `the gradient of ${quote(misses[0].name)}${others} was set aside: a rounding error in the weights changes the old graph's own about as much.`;
  return { checks: checks.filter(({ passed }) => passed), warnings: [{ message }] };
}
