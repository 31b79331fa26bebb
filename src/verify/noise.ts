/** Values given by a formula, so that a recording need not store them. See docs/formats.md. */
export interface SeededValues {
  readonly shape: readonly number[];
  readonly offset: number;
  readonly center: number;
  readonly spread: number;
}

export const noisePeriod = 1048583;

/** A number in [-1, 1) that depends on `index` alone. */
export function noise(index: number): number {
  let x = index + 1;
  x = Math.imul(x ^ (x >>> 16), 0x85ebca6b);
  x = Math.imul(x ^ (x >>> 13), 0xc2b2ae35);
  return ((x ^ (x >>> 16)) >>> 8) / 2 ** 23 - 1;
}

export function sizeOf(shape: readonly number[]): number {
  return shape.reduce((product, size) => product * size, 1);
}

let noiseTable: Float32Array | undefined;

export function seededValues({ shape, offset, center, spread }: SeededValues): Float32Array {
  const values = new Float32Array(sizeOf(shape));
  const count = Math.min(values.length, noisePeriod);
  const [base, factor] = [Math.fround(center), Math.fround(spread)];
  if (count > 1 << 16 && !noiseTable) {
    noiseTable = new Float32Array(noisePeriod);
    for (let index = 0; index < noisePeriod; index++) noiseTable[index] = noise(index);
  }
  const table = noiseTable;
  for (let index = 0, at = offset % noisePeriod; index < count; index++) {
    values[index] = base + Math.fround(factor * (table ? table[at] : noise(at)));
    if (++at === noisePeriod) at = 0;
  }
  for (let filled = count; filled < values.length; filled *= 2)
    values.copyWithin(filled, 0, filled);
  return values;
}

/** Where the values of a named thing start in the noise. */
export function offsetFor(name: string, seed: number): number {
  let hash = 0x811c9dc5 ^ Math.imul(seed, 0x9e3779b1);
  for (let index = 0; index < name.length; index++) {
    hash = Math.imul(hash ^ name.charCodeAt(index), 0x01000193);
  }
  return Math.floor(((noise(hash) + 1) / 2) * noisePeriod);
}
