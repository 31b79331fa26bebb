import type { Net } from "../../legacy/net";
import { findValue } from "./arrays";
import type { LabelledArray } from "./arrays";
import { arrayDeviation, lossChecks, mismatch, missing, searchCheck, toCheck } from "./checks";
import type { Check, Deviation, Pairing } from "./checks";
import type { Outcome } from "../trials/trial";

function layerDeviation(
  expected: LabelledArray,
  actual: LabelledArray | undefined,
  sides: Pairing,
): Deviation {
  if (!actual) return missing;
  if (sides.actual === "model" && findValue(actual, Number.isNaN) !== undefined) {
    const deviation = arrayDeviation(expected, actual, sides);
    return mismatch((names) => `the model gives NaN; ${deviation.describe(names)}`);
  }
  return arrayDeviation(expected, actual, sides);
}

/** Holds all that `expected` computed against `actual`. Of the layers, a model has only the outputs. */
export function outcomeChecks(
  net: Net,
  expected: Outcome,
  actual: Outcome,
  sides: Pairing,
): Check[] {
  const isModel = sides.actual === "model";
  if (expected.beams) {
    // Beside its beams, a model that searches returns the outputs that need no target.
    const beside = isModel && sides.expected !== "RETURNN" ? [...expected.layers] : [];
    return [
      searchCheck(net.search?.layer ?? "output", expected.beams, actual.beams, sides),
      ...beside.map(([path, value]) =>
        toCheck("output", path, layerDeviation(value, actual.layers.get(path), sides), sides),
      ),
    ];
  }
  const known = (isModel ? net.outputs : net.layers).map(({ path }) => path);
  const paths = new Set(isModel ? known : [...known, ...expected.layers.keys()]);
  const checks = [...paths].flatMap((path) => {
    const value = expected.layers.get(path);
    const subject = isModel ? "output" : "layer";
    return value
      ? toCheck(subject, path, layerDeviation(value, actual.layers.get(path), sides), sides)
      : [];
  });
  checks.push(...lossChecks(expected.losses, actual.losses, sides));
  const surplus = mismatch(() => "the model has it, the old net does not");
  for (const name of isModel ? actual.losses.keys() : []) {
    if (!net.losses.some((loss) => loss.name === name))
      checks.push(toCheck("loss", name, surplus, sides));
  }
  return checks;
}
