/** Values given by a formula, so that a recording need not store them. See docs/formats.md. */
export interface SeededValues {
  readonly shape: readonly number[];
  readonly offset: number;
  readonly center: number;
  readonly spread: number;
}

const noisePeriod = 1048583;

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

/** From this size on it pays to compute a whole period once, and copy from it. */
const largeSize = 1 << 17;
const periodsKept = 16;
const periods = new Map<string, Float32Array>();

let unscaled: Float32Array | undefined;

function scaledPeriod(center: number, spread: number, period: Float32Array): Float32Array {
  const source = (unscaled ??= fill(new Float32Array(noisePeriod), 0, 0, 1));
  const [base, factor] = [Math.fround(center), Math.fround(spread)];
  for (let at = 0; at < noisePeriod; at++) period[at] = base + Math.fround(factor * source[at]);
  return period;
}

function fill(values: Float32Array, offset: number, center: number, spread: number): Float32Array {
  const [base, factor] = [Math.fround(center), Math.fround(spread)];
  for (let index = 0, at = offset % noisePeriod; index < values.length; index++) {
    values[index] = base + Math.fround(factor * noise(at));
    if (++at === noisePeriod) at = 0;
  }
  return values;
}

function wholePeriod(center: number, spread: number): Float32Array {
  const key = `${center} ${spread}`;
  const period = periods.get(key) ?? scaledPeriod(center, spread, new Float32Array(noisePeriod));
  periods.delete(key);
  periods.set(key, period);
  if (periods.size > periodsKept) periods.delete([...periods.keys()][0]);
  return period;
}

const bytesOf = ({ buffer, byteOffset, byteLength }: Float32Array): Buffer =>
  Buffer.from(buffer, byteOffset, byteLength);

export function seededValues(
  { shape, offset, center, spread }: SeededValues,
  values: Float32Array = new Float32Array(sizeOf(shape)),
): Float32Array {
  if (values.length < largeSize) return fill(values, offset, center, spread);
  const period = wholePeriod(center, spread);
  for (let filled = 0, at = offset % noisePeriod; filled < values.length; at = 0) {
    const block = period.subarray(at, at + values.length - filled);
    // Into the shared heap of wasm, `set` goes byte by byte unless both sides are aligned alike.
    bytesOf(values.subarray(filled, filled + block.length)).fill(bytesOf(block));
    filled += block.length;
  }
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
