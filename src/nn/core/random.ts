/** Draws uniformly from [0, 1). */
export type Random = () => number;

let seeds = randomSource(0);

/** Seeds all later random numbers: the initial values of new parameters, dropout and masking. */
export function setSeed(seed: number): void {
  seeds = randomSource(seed);
}

export function nextSeed(): number {
  return seeds() * 2 ** 32;
}

/** A Weyl sequence through an integer hash. */
export function randomSource(seed: number): Random {
  let state = seed | 0;
  return () => {
    state = (state + 0x9e3779b9) | 0;
    let bits = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    bits = Math.imul(bits ^ (bits >>> 15), 0x735a2d97);
    return ((bits ^ (bits >>> 15)) >>> 0) / 2 ** 32;
  };
}

export function standardNormal(random: Random): number {
  return Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
}

export function draw(count: number, sample: () => number): Float32Array {
  const values = new Float32Array(count);
  for (let index = 0; index < count; index++) values[index] = sample();
  return values;
}
