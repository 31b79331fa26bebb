// One step of the gated cells. They run on raw tensors, for speed, and on nn's own in an export.

export interface Algebra<T> {
  add(a: T, b: T): T;
  sub(a: T, b: T): T;
  mul(a: T, b: T): T;
  sigmoid(x: T): T;
  tanh(x: T): T;
  clip(x: T, limit: number): T;
}

export interface LstmParts<T> {
  /** The sums for the input gate, the forget gate, the candidate and the output gate. */
  readonly sums: readonly T[];
  /** For the input, forget and output gate, if it has them. */
  readonly peepholes: readonly (T | undefined)[];
  readonly cellClip?: number;
}

/** Gives the output, before any projection, and the new cell. */
export function lstmStep<T>(
  { add, mul, sigmoid, tanh, clip }: Algebra<T>,
  { sums: [input, forget, candidate, output], peepholes, cellClip }: LstmParts<T>,
  c: T,
): [output: T, cell: T] {
  const gate = (sum: T, peephole: T | undefined, cell: T): T =>
    sigmoid(peephole ? add(sum, mul(cell, peephole)) : sum);
  const kept = mul(gate(forget, peepholes[1], c), c);
  let cell = add(kept, mul(gate(input, peepholes[0], c), tanh(candidate)));
  if (cellClip) cell = clip(cell, cellClip);
  return [mul(gate(output, peepholes[2], cell), tanh(cell)), cell];
}

export interface GruParts<T> {
  readonly reset: T;
  readonly update: T;
  /** What the input adds to the candidate. */
  readonly proposed: T;
  /** The product with the candidate's recurrent matrix. */
  recall(h: T): T;
}

export function gruStep<T>(
  algebra: Algebra<T>,
  { reset, update, proposed, recall }: GruParts<T>,
  h: T,
): T {
  const { add, mul, tanh } = algebra;
  return moved(algebra, tanh(add(proposed, recall(mul(reset, h)))), h, update);
}

/** `from`, moved toward `to` by `share` of the way. */
export function moved<T>({ add, sub, mul }: Algebra<T>, from: T, to: T, share: T): T {
  return add(from, mul(sub(to, from), share));
}
