import { binary, tf } from "../../backend";
import type { Net } from "../../legacy/net";
import type { Pairing } from "../checks/checks";
import type { OldSide } from "../sides/old-side";
import { outcomeChecks } from "../checks/outcome-checks";
import { noise } from "./noise";
import { jittered, roundingError } from "./seeded-weights";
import type { Outcome, Trial } from "./trial";
import { withSignal } from "./variations";

/** A tie goes either way, so it takes several tries to see it go the other. */
const roundsForSearch = 6;
const roundsForScoring = 2;
/** Another order of summing can do more harm than one rounding error in each value, but not this much more. */
const mostExcess = 300;
const lastBit = 2 ** -23;

/** The trial with the last bit of each float in doubt. A saturated layer hides such a change of its inputs. */
export function shaken(trial: Trial): Trial {
  let count = 0;
  const onNode: Trial["onNode"] = (node, { values }) => {
    const slot = values.get(node);
    if (!slot || node.data.dtype !== "float32") return;
    const { shape, size } = slot.value.tensor;
    const factors = Float32Array.from({ length: size }, () => 1 + lastBit * noise(count++));
    const value = slot.value.map((x) => binary("mul", x, tf.tensor(factors, shape)));
    values.set(node, { ...slot, value });
  };
  return { ...trial, gradients: false, onNode };
}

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
