import type { Walk } from "../shapes";

/** Calls `row` for each run along the last axis, with its offset in the result and in each operand. */
export function forEachRow(
  { shape, strides }: Walk,
  row: (target: number, offsets: readonly number[]) => void,
): void {
  const last = shape.length - 1;
  const index = shape.map(() => 0);
  const offsets = strides.map(() => 0);
  for (let target = 0; ; target += shape[last]) {
    row(target, offsets);
    let axis = last - 1;
    for (; axis >= 0; axis--) {
      const wraps = ++index[axis] === shape[axis];
      const steps = wraps ? 1 - shape[axis] : 1;
      for (let i = 0; i < offsets.length; i++) offsets[i] += steps * strides[i][axis];
      if (!wraps) break;
      index[axis] = 0;
    }
    if (axis < 0) return;
  }
}

export function lastAxis({ shape, strides }: Walk): [length: number, ...steps: number[]] {
  return [shape[shape.length - 1], ...strides.map((own) => own[shape.length - 1])];
}
