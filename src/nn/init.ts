import { product } from "./core/host";
import type { Initializer } from "./core/parameter";
import { draw, type Random, standardNormal } from "./core/random";

/** The defaults are a scale of 1, `"fanIn"` and `"truncatedNormal"`. */
export interface VarianceScalingOptions {
  readonly scale?: number;
  readonly mode?: "fanIn" | "fanOut" | "fanAvg";
  readonly distribution?: "uniform" | "normal" | "truncatedNormal";
}

/** @internal How one of the random initialisers here was made. */
export type Recipe = (
  | ({ readonly kind: "varianceScaling" } & Required<VarianceScalingOptions>)
  | { readonly kind: "uniform"; readonly min: number; readonly max: number }
  | {
      readonly kind: "normal";
      readonly mean: number;
      readonly stddev: number;
      readonly truncated: boolean;
    }
  | { readonly kind: "orthogonal"; readonly gain: number }
) & {
  /** The shape that is drawn, where the parameter is only some of its rows. */
  readonly whole?: readonly number[];
};

function madeBy(recipe: Recipe, initializer: Initializer): Initializer {
  return Object.assign(initializer, { recipe });
}

/** The standard deviation of a unit normal that is cut off at two. */
const truncatedStddev = 0.8796256610342398;

/** Variance `scale / fan`, for a parameter whose last two dims are its input and output. */
export function VarianceScaling(options: VarianceScalingOptions = {}): Initializer {
  const { scale = 1, mode = "fanIn", distribution = "truncatedNormal" } = options;
  return madeBy({ kind: "varianceScaling", scale, mode, distribution }, (shape, random) => {
    const field = product(shape.slice(0, -2));
    const fanOut = (shape.at(-1) ?? 1) * field;
    const fanIn = shape.length < 2 ? fanOut : product(shape.slice(0, -1));
    const fan = { fanIn, fanOut, fanAvg: (fanIn + fanOut) / 2 }[mode];
    const stddev = Math.sqrt(scale / Math.max(1, fan));
    const limit = Math.sqrt(3) * stddev;
    if (distribution === "uniform") return uniform({ min: -limit, max: limit })(shape, random);
    if (distribution === "normal") return normal({ stddev })(shape, random);
    return normal({ stddev: stddev / truncatedStddev, truncated: true })(shape, random);
  });
}

/**
 * Glorot (Xavier) initialisation, uniform by default. Weight matrices start with it unless told
 * otherwise.
 */
export function Glorot(options: Omit<VarianceScalingOptions, "mode"> = {}): Initializer {
  return VarianceScaling({ distribution: "uniform", ...options, mode: "fanAvg" });
}

/** He initialisation: variance `2 / fanIn`, from a truncated normal distribution by default. */
export function He(options: Omit<VarianceScalingOptions, "mode"> = {}): Initializer {
  return VarianceScaling({ scale: 2, ...options });
}

/** Uniform values between `min` (0) and `max` (1). */
export function uniform({ min = 0, max = 1 } = {}): Initializer {
  return madeBy({ kind: "uniform", min, max }, (shape, random) =>
    draw(product(shape), () => min + (max - min) * random()),
  );
}

/**
 * Normal values with `mean` (0) and `stddev` (1). With `truncated`, values beyond two standard
 * deviations are drawn again.
 */
export function normal({ mean = 0, stddev = 1, truncated = false } = {}): Initializer {
  const sample = (random: Random): number => {
    const value = standardNormal(random);
    return truncated && Math.abs(value) > 2 ? sample(random) : value;
  };
  return madeBy({ kind: "normal", mean, stddev, truncated }, (shape, random) =>
    draw(product(shape), () => mean + stddev * sample(random)),
  );
}

/** Gives every entry the same value. */
export function constant(value: number): Initializer {
  return (shape) => new Float32Array(product(shape)).fill(value);
}

/** A matrix over the last dim and all others, whose shorter side is orthonormal, times `gain`. */
export function orthogonal({ gain = 1 } = {}): Initializer {
  return madeBy({ kind: "orthogonal", gain }, (shape, random) => {
    const [rows, columns] = [product(shape.slice(0, -1)), shape.at(-1) ?? 1];
    const basis: Float64Array[] = [];
    while (basis.length < Math.min(rows, columns)) {
      const vector = new Float64Array(Math.max(rows, columns)).map(() => standardNormal(random));
      for (const other of basis) {
        const overlap = innerProduct(vector, other);
        for (let index = 0; index < vector.length; index++) vector[index] -= overlap * other[index];
      }
      const norm = Math.sqrt(innerProduct(vector, vector));
      basis.push(vector.map((value) => value / norm));
    }
    return new Float32Array(rows * columns).map((_, index) => {
      const [row, column] = [Math.floor(index / columns), index % columns];
      return gain * (rows < columns ? basis[row][column] : basis[column][row]);
    });
  });
}

function innerProduct(a: Float64Array, b: Float64Array): number {
  let sum = 0;
  for (let index = 0; index < a.length; index++) sum += a[index] * b[index];
  return sum;
}
