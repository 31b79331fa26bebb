import type { Layer } from "../../legacy/graph/frame";
import type { Variable } from "../../legacy/graph/variable";
import type { Net } from "../../legacy/net";
import { offsetFor, seededValues, sizeOf } from "./noise";
import type { Weights } from "./trial";

export function parameterCount(variables: Iterable<Variable>): number {
  return [...variables].reduce((sum, variable) => sum + sizeOf(variable.shape), 0);
}

const cellClasses = new Set(["rec", "rnn_cell"]);

/** Values that keep a signal's size from layer to layer, and leave no scale at 1 and no bias at 0. */
function seededVariable(
  { name, shape, role, fanIn }: Variable,
  seed: number,
  gain: number,
  isPositive: boolean,
  lent?: Float32Array,
): Float32Array {
  const inputs = Math.max(1, fanIn ?? sizeOf(shape.slice(0, -1)));
  const size = role === "weight" ? 1 / inputs : 0.5;
  const [center, spread] = isPositive
    ? [size, 0.8 * size]
    : {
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

function weightsOf(layer: Layer): Variable[] {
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

/** `positive` names the variables that a root or a logarithm needs to be above 0. */
export function seededWeights(
  net: Net,
  seed: number,
  positive: ReadonlySet<string> = new Set(),
): Weights {
  const amplified = cellInputWeights(net);
  return ({ name }, lent) => {
    const variable = net.variables.get(name) as Variable;
    return seededVariable(variable, seed, amplified.has(name) ? 2 : 1, positive.has(name), lent);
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
export function faintWeights(net: Net, base: Weights): Weights {
  const [final, amplified] = [finalWeights(net), cellInputWeights(net)];
  const gainOf = ({ name, role }: Variable): number => {
    if (role !== "weight") return faintness ** (role === "variance" ? 2 : 1);
    return final.has(name) ? 1 / faintness : amplified.has(name) ? 0.5 : 1;
  };
  const weights: Weights = (variable, lent) => {
    const values = base(variable, lent);
    const gain = gainOf(net.variables.get(variable.name) as Variable);
    for (let at = 0; gain !== 1 && at < values.length; at++) values[at] *= gain;
    return values;
  };
  const changed = [...net.variables.values()].filter((variable) => gainOf(variable) !== 1);
  return Object.assign(weights, { variantOf: { base, changed: changed.map(({ name }) => name) } });
}

export const roundingError = 4e-7;

/** Each value moved by about one rounding error. */
export function jittered(weights: Weights, round: number): Weights {
  return (variable) => {
    const { name, shape } = variable;
    const jitter = seededValues({
      shape,
      offset: offsetFor(name, -round),
      center: 1,
      spread: roundingError,
    });
    return weights(variable).map((value, at) => value * jitter[at]);
  };
}
