import type { Net, NetVariable } from "../legacy/net";
import { offsetFor, seededValues, sizeOf } from "./noise";
import type { SeededValues } from "./noise";
import type { Weights } from "./trial";

export function parameterCount(variables: Iterable<NetVariable>): number {
  return [...variables].reduce((sum, variable) => sum + sizeOf(variable.shape), 0);
}

/** Values that keep a signal's size from layer to layer, and leave no scale at 1 and no bias at 0. */
export function seededVariable(
  { name, shape, role, fanIn }: NetVariable,
  seed: number,
): SeededValues {
  const inputs = Math.max(1, fanIn ?? sizeOf(shape.slice(0, -1)));
  const [center, spread] = {
    weight: [0, Math.sqrt(3 / inputs)],
    embedding: [0, 1],
    bias: [0, 0.25],
    mean: [0, 0.25],
    scale: [1, 0.25],
    variance: [1, 0.5],
  }[role];
  return { shape, offset: offsetFor(name, seed), center, spread: Number(spread.toPrecision(3)) };
}

export function seededWeights(net: Net, seed: number): Weights {
  const labelCount = net.search && net.inputs.get(net.search.target)?.data.sparseDim?.size;
  return ({ name }) => {
    const variable = net.variables.get(name) as NetVariable;
    const values = seededValues(seededVariable(variable, seed));
    // Among thousands of labels a search would never pick the one that ends a hypothesis.
    if (variable.role === "bias" && values.length === labelCount && labelCount > 30) {
      values[0] += Math.sqrt(Math.log(labelCount) / 3);
    }
    return values;
  };
}
