// Two sides round in other places. That shows in a gradient that is zero in theory, or that a deep recurrent net magnifies.
import type { Net } from "../../legacy/net";
import { type Problem, quote } from "../../support/problems";
import { OldSide } from "../sides/old-side";
import type { ParameterMap } from "../sides/parameter-sources";
import { isWithinRounding, jitteredTrial } from "../trials/rounding";
import type { Outcome, Trial } from "../trials/trial";
import type { Check, Pairing } from "./checks";
import { variableGradientChecks } from "./training-checks";

export const isGradientMiss = ({ subject, passed }: Check): boolean =>
  subject === "gradient" && !passed;

/** The gradients that miss by little more than one side's own move, when it runs `again` with other rounding. */
export function roundedGradients(
  checks: readonly Check[],
  map: ParameterMap,
  [{ gradients: first }, { gradients: again }]: readonly [Outcome, Outcome],
  sides: Pairing,
): Check[] {
  if (!first || !again) return [];
  const drift = variableGradientChecks(first, again, sides);
  return checks.filter(isGradientMiss).filter(({ actual, name, error }) => {
    const variable = actual === "model" ? map.parameters.get(name)?.variable : name;
    return isWithinRounding(error, drift.find((check) => check.name === variable)?.error);
  });
}

/** A model's misses against the old graph are set aside only if all of them are such. */
export function withoutRoundedGradients(
  net: Net,
  map: ParameterMap,
  [trial, old]: readonly [Trial, Outcome],
  checks: readonly Check[],
  sides: Pairing,
): { checks: readonly Check[]; warnings: Problem[] } {
  const misses = checks.filter(({ passed }) => !passed);
  if (misses.length === 0 || !misses.every(isGradientMiss)) return { checks, warnings: [] };
  const again = OldSide.runOnce(net, jitteredTrial(trial));
  if (roundedGradients(misses, map, [old, again], sides).length < misses.length)
    return { checks, warnings: [] };
  const others = misses.length > 1 ? ` and ${misses.length - 1} more` : "";
  const message = `the gradient of ${quote(misses[0].name)}${others} was set aside: a rounding error in the weights changes the old graph's own about as much.`;
  return { checks: checks.filter(({ passed }) => passed), warnings: [{ message }] };
}
