// How a parameter is declared, initialised and stored in RETURNN.
import type { Initial, Parameter } from "../../nn";
import { product } from "../../nn/core/host";
import type { Recipe } from "../../nn/init";
import type { Layer, Options, Value, Variable } from "./layers";
import { pythonNumber } from "./python";
import type { Writer } from "./writer";

/** Stands in the options for first values that only JavaScript can draw. */
export class UnknownInitializer {
  constructor(readonly parameter: Parameter) {}
}

const mostRuns = 4096;

/** The scale at which a matrix of this shape is spread as it is within the one that it was drawn in. */
function ownScale(recipe: Extract<Recipe, { kind: "varianceScaling" }>, shape?: number[]): number {
  const { scale, mode, whole } = recipe;
  if (!whole || !shape) return scale;
  const fan = ([rows, columns]: readonly number[]): number =>
    ({ fanIn: rows, fanOut: columns, fanAvg: rows + columns })[mode];
  return (scale * fan(shape)) / fan(whole);
}

/** Without a `shape`, for the whole matrix that the parameter is part of. */
export function describeRecipe(recipe: Recipe, shape?: number[]): string {
  if (recipe.kind === "orthogonal") return `orthogonal_initializer(gain=${recipe.gain})`;
  if (recipe.kind === "uniform") {
    return `random_uniform_initializer(minval=${recipe.min}, maxval=${recipe.max})`;
  }
  if (recipe.kind === "normal") {
    const kind = recipe.truncated ? "truncated" : "random";
    return `${kind}_normal_initializer(mean=${recipe.mean}, stddev=${recipe.stddev})`;
  }
  const { mode, distribution } = recipe;
  const scale = ownScale(recipe, shape);
  if (scale === 1 && mode === "fanAvg" && distribution === "uniform") return "glorot_uniform";
  const fan = { fanIn: "fan_in", fanOut: "fan_out", fanAvg: "fan_avg" }[mode];
  const family = {
    uniform: "uniform",
    normal: "untruncated_normal",
    truncatedNormal: "truncated_normal",
  }[distribution];
  return `variance_scaling_initializer(scale=${scale}, mode='${fan}', distribution='${family}')`;
}

/** The first values, unless they are random. */
export function fixedValues({ initial, shape }: Parameter): Float32Array | undefined {
  if (typeof initial === "number") return new Float32Array(product(shape)).fill(initial);
  if (typeof initial !== "function") return Float32Array.from(initial);
  if (recipeOf(initial)) return undefined;
  const draw = (value: number): Float32Array => initial(shape, () => (value = (value + 0.382) % 1));
  const [one, other] = [draw(0.1), draw(0.7)];
  return one.every((value, index) => value === other[index]) ? one : undefined;
}

export function recipeOf(initial: Initial): Recipe | undefined {
  return (initial as { recipe?: Recipe }).recipe;
}

/** `rearrange` gives fixed values the layout of RETURNN's variable. */
export function initializerOf(
  parameter: Parameter,
  rearrange = (values: Float32Array): Float32Array => values,
): Value {
  const { initial, shape } = parameter;
  if (typeof initial === "number") return initial;
  const recipe = recipeOf(initial);
  if (recipe) return describeRecipe(recipe, [...shape]);
  const values = fixedValues(parameter);
  const runs: [value: number, count: number][] = [];
  for (const value of values ? rearrange(values) : []) {
    const last = runs.at(-1);
    if (last?.[0] === value) last[1]++;
    else if (runs.push([value, 1]) > mostRuns) break;
  }
  if (!values || runs.length > mostRuns) return new UnknownInitializer(parameter);
  const list = runs.map(([value]) => pythonNumber(value, true)).join(", ");
  if (runs.length === 1) return Number(list) || runs[0][0];
  const counts = runs.map(([, count]) => count).join(", ");
  const array =
    runs.length === values.length
      ? `numpy.array([${list}])`
      : `numpy.repeat([${list}], [${counts}])`;
  return shape.length === 1 ? array : `${array}.reshape([${shape.join(", ")}])`;
}

export function unless<T extends Value>(value: T, usual: Value): T | undefined {
  return value === usual ? undefined : value;
}

/** A layer has one value of each of these options, so there are none for parameters that differ. */
export function trainingOptions(
  parameters: readonly Parameter[],
  statistics: readonly Parameter[] = [],
): Options | undefined {
  const decays = new Set([...parameters, ...statistics].map(({ weightDecay }) => weightDecay));
  const flags = new Set(parameters.map(({ trainable }) => trainable));
  const noises = new Set(parameters.map(({ noise }) => noise));
  const dropped = parameters.filter(({ dropout }) => dropout > 0);
  const rates = new Set(dropped.map(({ dropout }) => dropout));
  const leastRank = Math.min(...dropped.map(({ dims }) => dims.length));
  const spared = parameters.filter(({ dropout }) => dropout === 0);
  if ([decays, flags, noises, rates].some(({ size }) => size > 1)) return undefined;
  if (spared.some(({ dims }) => dims.length >= leastRank)) return undefined;
  return {
    L2: unless([...decays][0], 0),
    trainable: unless([...flags][0], true),
    param_variational_noise: unless([...noises][0], 0),
    param_dropout: [...rates][0],
    param_dropout_min_ndim: dropped.length > 0 && spared.length > 0 ? leastRank : undefined,
  };
}

export function valuesOf(parameter: Parameter): Float32Array {
  return parameter.hostValues() as Float32Array;
}

/** A variable with the parameter's own layout. */
export function storedAs(name: string, parameter: Parameter, shape = parameter.shape): Variable {
  return { name, shape, parameters: [parameter], values: () => valuesOf(parameter) };
}

/** A parameter that no layer of RETURNN owns gets one to itself. */
export function variableLayer(writer: Writer, parameter: Parameter, name: string): Layer {
  const init = unless(initializerOf(parameter), 0);
  const options = { shape: parameter.dims, param_name: "value", init };
  const layer = writer.create("variable", { ...options, ...trainingOptions([parameter]) });
  return Object.assign(layer, { label: name, variables: [storedAs("value", parameter)] });
}
