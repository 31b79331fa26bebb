import type { Walk } from "../shapes";
import type { Values } from "./heap";

/** Below this length a loop is faster than a call into the runtime. */
const shortRun = 24;

export function copyRun(
  source: Values,
  from: number,
  out: Values,
  to: number,
  length: number,
  step = 1,
): void {
  if (length >= shortRun && step === 1) out.set(source.subarray(from, from + length), to);
  else if (length >= shortRun && step === 0) out.fill(source[from], to, to + length);
  else for (let i = 0; i < length; i++) out[to + i] = source[from + i * step];
}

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
