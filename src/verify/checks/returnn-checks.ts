// Holds one trial of the old graph or the model against that trial in RETURNN.
import type { Net } from "../../legacy/net";
import type { Outcome, Trial } from "../trials/trial";
import { arrayDeviation, type Check, type Pairing, surplus, toCheck } from "./checks";
import { outcomeChecks } from "./outcome-checks";

/** The beams, and the other outputs of a search as far as this side gives them. */
function searchChecks(net: Net, expected: Outcome, actual: Outcome, sides: Pairing): Check[] {
  const searching = net.search?.layer ?? "output";
  if (!expected.beams) return [toCheck("search", searching, surplus, sides)];
  const beside = [...expected.layers].flatMap(([path, value]) => {
    const own = path !== searching && actual.layers.get(path);
    return own ? toCheck("output", path, arrayDeviation(value, own, sides), sides) : [];
  });
  return [...outcomeChecks(net, expected, actual, sides), ...beside];
}

/** Without its targets, RETURNN still has those layers of a loop that it moved out of it. */
function withoutMovedOut(expected: Outcome, actual: Outcome): Outcome {
  const layers = [...expected.layers].filter(
    ([path]) => !path.includes("/") || actual.layers.has(path),
  );
  return { ...expected, layers: new Map(layers) };
}

export function returnnChecks(
  net: Net,
  trial: Trial,
  expected: Outcome,
  actual: Outcome,
  sides: Pairing,
): Check[] {
  if (trial.search) return searchChecks(net, expected, actual, sides);
  // A step of training keeps no inner layers.
  if (trial.training) {
    const outputs = [...expected.layers].filter(([path]) => actual.layers.has(path));
    return outcomeChecks(net, { ...expected, layers: new Map(outputs) }, actual, sides);
  }
  const hasAllInputs = [...net.inputs.values()].every(
    ({ key, overrides }) => overrides || trial.inputs.has(key),
  );
  const shared = hasAllInputs ? expected : withoutMovedOut(expected, actual);
  return outcomeChecks(net, shared, actual, sides);
}
