// The values that a variable keeps where no checkpoint gives it any.
import { createHash } from "node:crypto";
import type { Variable } from "../legacy/graph/variable";
import { type HostArray, zeros } from "../weights/host-array";

export const isDrawn = ({ start }: Variable): boolean =>
  start.kind !== "constant" && start.kind !== "blocks";

/** Uniform in (0, 1), and the same for a name in every run, so that `verify` finds the same values. */
function generatorFor(name: string): () => number {
  let pool = Buffer.alloc(0);
  let [block, offset] = [0, 0];
  return () => {
    if (offset === pool.length) {
      pool = createHash("shake128", { outputLength: 4096 }).update(`${block++} ${name}`).digest();
      offset = 0;
    }
    offset += 4;
    return (pool.readUInt32LE(offset - 4) + 0.5) / 2 ** 32;
  };
}

/** What is left of a normal distribution's deviation when it is cut at twice that. */
const truncatedDeviation = 0.8796256610342398;

function sampler({ name, shape, start }: Variable, count: number): (index: number) => number {
  const uniform = generatorFor(name);
  const normal = (isTruncated: boolean): number => {
    const value = Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());
    return isTruncated && Math.abs(value) > 2 ? normal(true) : value;
  };
  switch (start.kind) {
    case "constant":
      return () => start.value;
    case "blocks":
      return (index) => start.values[Math.floor((index * start.values.length) / count)];
    case "uniform":
      return () => start.low + (start.high - start.low) * uniform();
    case "normal":
      return () => start.mean + start.deviation * normal(start.truncated);
    case "orthogonal":
      return () => normal(false);
    case "varianceScaling": {
      const [fanIn, fanOut] =
        shape.length < 2 ? [count, count] : [-1, -2].map((axis) => count / (shape.at(axis) ?? 1));
      const fan = { fan_in: fanIn, fan_out: fanOut, fan_avg: (fanIn + fanOut) / 2 }[start.mode];
      const deviation = Math.sqrt(start.scale / Math.max(1, fan));
      if (start.distribution === "uniform")
        return () => deviation * Math.sqrt(3) * (2 * uniform() - 1);
      if (start.distribution === "normal") return () => deviation * normal(false);
      return () => (deviation / truncatedDeviation) * normal(true);
    }
  }
}

/** Gram-Schmidt on the rows, or on the columns if there are fewer of those. */
function orthogonalise({ shape, values }: HostArray, gain: number): void {
  const columns = shape.at(-1) ?? 1;
  const rows = values.length / columns;
  const [count, length, step, stride] =
    rows < columns ? [rows, columns, columns, 1] : [columns, rows, 1, columns];
  const dot = (a: number, b: number): number => {
    let sum = 0;
    for (let i = 0; i < length; i++)
      sum += values[a * step + i * stride] * values[b * step + i * stride];
    return sum;
  };
  for (let own = 0; own < count; own++) {
    for (let other = 0; other <= own; other++) {
      const product = dot(own, other);
      const share = other < own ? product / gain ** 2 : 1 - gain / Math.sqrt(product);
      for (let i = 0; i < length; i++)
        values[own * step + i * stride] -= share * values[other * step + i * stride];
    }
  }
}

export function firstValues(variable: Variable): HostArray {
  const array = zeros("float32", variable.shape);
  const sample = sampler(variable, array.values.length);
  for (let index = 0; index < array.values.length; index++) array.values[index] = sample(index);
  if (variable.start.kind === "orthogonal") orthogonalise(array, variable.start.gain);
  return array;
}
