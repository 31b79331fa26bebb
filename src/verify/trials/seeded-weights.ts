import type { Net, NetLayer, NetVariable } from "../../legacy/net";
import { offsetFor, seededValues, sizeOf } from "./noise";
import type { Weights } from "./trial";

export function parameterCount(variables: Iterable<NetVariable>): number {
  return [...variables].reduce((sum, variable) => sum + sizeOf(variable.shape), 0);
}

const cellClasses = new Set(["rec", "rnn_cell"]);

/** Values that keep a signal's size from layer to layer, and leave no scale at 1 and no bias at 0. */
function seededVariable(
  { name, shape, role, fanIn }: NetVariable,
  seed: number,
  gain: number,
  lent?: Float32Array,
): Float32Array {
  const inputs = Math.max(1, fanIn ?? sizeOf(shape.slice(0, -1)));
  const [center, spread] = {
    weight: [0, Math.sqrt(3 / inputs)],
    embedding: [0, 1],
    bias: [0, 0.25],
    mean: [0, 0.25],
    scale: [1, 0.25],
    variance: [1, 0.5],
  }[role];
  return seededValues(
    {
      shape,
      offset: offsetFor(name, seed),
      center: gain * center,
      spread: gain * spread,
    },
    lent,
  );
}

function weightsOf(layer: NetLayer): NetVariable[] {
  return layer.variables.filter(({ role }) => role === "weight");
}

/** The gates of a cell halve its input twice, so that a deep stack would forget its first layers. */
function cellInputWeights(net: Net): Set<string> {
  const inner = new Set(
    net.layers.map(({ path }) => path.slice(0, Math.max(0, path.lastIndexOf("/")))),
  );
  const cells = net.layers.filter(
    ({ className, path }) => cellClasses.has(className) && !inner.has(path),
  );
  return new Set(
    cells.flatMap(weightsOf).flatMap(({ name }) => (name.endsWith("_re") ? [] : name)),
  );
}

export function seededWeights(net: Net, seed: number): Weights {
  const labelCount = net.search && net.inputs.get(net.search.target)?.data.sparseDim?.size;
  const amplified = cellInputWeights(net);
  return ({ name }, lent) => {
    const variable = net.variables.get(name) as NetVariable;
    const values = seededVariable(variable, seed, amplified.has(name) ? 2 : 1, lent);
    // Among thousands of labels a search would never pick the one that ends a hypothesis.
    if (variable.role === "bias" && values.length === labelCount && labelCount > 30) {
      values[0] += Math.sqrt(Math.log(labelCount) / 3);
    }
    return values;
  };
}

/** The size of a faint signal: its variance is near the epsilon of a normalisation. */
export const faintness = 0.004;

/** The weights of the last projection before each output. */
function finalWeights(net: Net): Set<string> {
  const reached = new Set(net.outputs);
  for (const layer of reached) {
    if (weightsOf(layer).length === 0)
      layer.dependencies.forEach((dependency) => reached.add(dependency));
  }
  const projections = [...reached].filter(({ className }) => !cellClasses.has(className));
  const upstream = new Set(
    projections.flatMap((layer) => (weightsOf(layer).length > 0 ? layer.dependencies : [])),
  );
  for (const layer of upstream) {
    if (layer.className !== "choice")
      layer.dependencies.forEach((dependency) => upstream.add(dependency));
  }
  return new Set(
    projections
      .flatMap((layer) => (upstream.has(layer) ? [] : weightsOf(layer)))
      .map(({ name }) => name),
  );
}

/** Keeps a faint input faint up to the last projection. At the usual size no epsilon would show. */
export function faintWeights(net: Net, seed: number): Weights {
  const final = finalWeights(net);
  return ({ name }, lent) => {
    const variable = net.variables.get(name) as NetVariable;
    const weightGain = final.has(name) ? 1 / faintness : 1;
    const gain =
      variable.role === "weight" ? weightGain : faintness ** (variable.role === "variance" ? 2 : 1);
    return seededVariable(variable, seed, gain, lent);
  };
}

/** Each value moved by about one rounding error. */
export function jittered(weights: Weights, round: number): Weights {
  return (variable) => {
    const { name, shape } = variable;
    const jitter = seededValues({
      shape,
      offset: offsetFor(name, -round),
      center: 1,
      spread: 4e-7,
    });
    return weights(variable).map((value, at) => value * jitter[at]);
  };
}
