// The objective outside training, which shows a wrong L2 or normalisation without any gradient.
import type { Net } from "../../legacy/net";
import type { Outcome, Weights } from "../trials/trial";
import { type Check, numberDeviation, type Pairing, toCheck } from "./checks";

/** What RETURNN's updater would minimise. */
export interface Objective {
  /** The losses, as they are scaled and normalised for training, and the constraints. */
  readonly total: number;
  /** L2 and the like. Beside the losses they are often too small to show. */
  readonly constraints: number;
}

function l2Penalty(net: Net, weights: Weights): number {
  let penalty = 0;
  for (const variable of net.variables.values()) {
    if (variable.l2 === 0) continue;
    penalty += variable.l2 * weights(variable).reduce((sum, value) => sum + value * value, 0);
  }
  return penalty;
}

/** `outcome` is the old graph's. A loss that is wrong or lacking has a check of its own. */
export function objectiveChecks(
  net: Net,
  expected: Objective,
  weights: Weights,
  outcome: Outcome,
  sides: Pairing,
): Check[] {
  const constraints = l2Penalty(net, weights);
  const terms = net.losses.map(({ name, scale, trainsNormalized }) => {
    const loss = outcome.losses.get(name);
    return scale === 0 || !loss ? 0 : scale * (trainsNormalized ? loss.normalized : loss.sum);
  });
  const total = terms.reduce((sum, term) => sum + term, constraints);
  // Losses of both signs may cancel.
  const size = terms.reduce((sum, term) => sum + Math.abs(term), constraints);
  const whole = numberDeviation("value", expected.total, total);
  const parts = [
    ["constraints", numberDeviation("L2 and the like", expected.constraints, constraints)],
    ["total", size > 0 ? { ...whole, error: Math.abs(expected.total - total) / size } : whole],
  ] as const;
  return parts.map(([name, deviation]) =>
    toCheck("objective", name, { ...deviation, count: 0 }, sides),
  );
}
