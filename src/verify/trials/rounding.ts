// Runs a trial with other rounding errors, to tell a difference from them.
import { tf } from "../../backend";
import type { Dim } from "../../legacy/graph/dim";
import type { Node } from "../../legacy/graph/node";
import { unary } from "../../legacy/layers/math/elementwise";
import { layerNorm } from "../../legacy/layers/norm/batch-and-layer";
import { normalize } from "../../legacy/layers/norm/over-axes";
import type { Run } from "../../legacy/run/run";
import { Tagged } from "../../legacy/run/tagged";
import type { LabelledArray } from "../checks/arrays";
import { arrayDeviation } from "../checks/checks";
import { noise } from "./noise";
import { jittered } from "./seeded-weights";
import type { Outcome, Trial } from "./trial";

/** Two runtimes round in other places, so they part further than one does from itself. */
const margin = 10;
const lastBit = 2 ** -23;

/** The trial with its weights and float inputs moved by a rounding error. */
export function jitteredTrial(trial: Trial): Trial {
  const inputs = [...trial.inputs].map(([name, { values, axes }]): [string, LabelledArray] => {
    if (!(values instanceof Float32Array)) return [name, { values, axes }];
    const shape = axes.map(({ size }) => size);
    return [name, { values: jittered(() => values, 1)({ name, shape }), axes }];
  });
  return { ...trial, weights: jittered(trial.weights, 1), inputs: new Map(inputs) };
}

/** The error of a mean grows with the root of its count, and moves all the values alike. */
function normalisedMean(x: Tagged, dims: readonly Dim[], epsilon: number): Tagged {
  const mean = x.reduce("mean", dims);
  const variance = x.sub(mean).unary("square").reduce("mean", dims);
  const count = x.tensor.size / mean.tensor.size;
  return mean.mul(variance.add(epsilon).unary("rsqrt")).mul(Math.sqrt(count));
}

/** What a node subtracts on the way to its value. The last bit of that stays, however small the value is. */
function cancelledTerm(node: Node, run: Run, value: Tagged): Tagged | undefined {
  // TensorFlow computes exp(x) - 1 for negative inputs.
  if (node.is(unary) && ["elu", "selu"].includes(node.facts.kernel))
    return value.binary("less", 0).cast("float32");
  if (node.is(normalize))
    return normalisedMean(run.get(node.facts.x), node.facts.dims, node.facts.epsilon);
  if (!node.is(layerNorm)) return undefined;
  return normalisedMean(run.get(node.facts.x), [node.facts.dim], node.facts.epsilon);
}

/** The trial with the last bit of each float in doubt. A saturated layer hides such a change of its inputs. */
export function shaken(trial: Trial): Trial {
  let count = 0;
  const lastBitsOf = (value: Tagged): Tagged => {
    const { shape, size } = value.tensor;
    const shares = Float32Array.from({ length: size }, () => lastBit * noise(count++));
    return value.mul(new Tagged(tf.tensor(shares, shape), value.dims));
  };
  const onNode: Trial["onNode"] = (node, run) => {
    const slot = run.values.get(node);
    if (!slot || node.data.dtype !== "float32") return;
    const term = cancelledTerm(node, run, slot.value);
    const { dims, tensor } = slot.value;
    const factors = lastBitsOf(new Tagged(tf.ones(tensor.shape), dims)).add(1);
    const rounded = slot.value.mul(factors);
    const value = term ? rounded.add(lastBitsOf(term)) : rounded;
    run.values.set(node, { ...slot, value: new Tagged(value.to(dims), dims) });
  };
  return { ...trial, gradients: false, onNode };
}

/** Whether `error` is little more than the `drift` between two runs of one side that round otherwise. */
export function isWithinRounding(error = Infinity, drift = 0): boolean {
  return Number.isFinite(drift) && error <= margin * drift;
}

export function layerDrift(path: string, outcome: Outcome, again: Outcome): number | undefined {
  const [first, second] = [outcome, again].map(({ layers }) => layers.get(path));
  return first && second && arrayDeviation(first, second, { tolerance: 0 }).error;
}
