import { sizeOf, type Walk } from "../shapes";
import type { Values } from "./heap";
import { simd } from "./simd";

/** Below this length a loop is faster than a call. */
const shortRun = 12;

/** Both arrays are views of the heap. */
export function copyRun(
  source: Values,
  from: number,
  out: Values,
  to: number,
  length: number,
  step = 1,
): void {
  if (length >= shortRun && out.BYTES_PER_ELEMENT === 4)
    simd.copy(source.byteOffset + 4 * from, 4 * step, out.byteOffset + 4 * to, length, 1, 0, 0);
  else for (let i = 0; i < length; i++) out[to + i] = source[from + i * step];
}

/** Is given a part's offset in the result and in each operand. */
type Visit = (target: number, offsets: readonly number[]) => void;

/** Visits each run along the last axis. */
export const forEachRow = (walk: Walk, visit: Visit): void => forEachPart(walk, 1, visit);
/** Visits each matrix of the last two axes. */
export const forEachPlane = (walk: Walk, visit: Visit): void => forEachPart(walk, 2, visit);

function forEachPart({ shape, strides }: Walk, rank: number, visit: Visit): void {
  const outer = Math.max(0, shape.length - rank);
  const size = sizeOf(shape, outer);
  const index = shape.map(() => 0);
  const offsets = strides.map(() => 0);
  for (let target = 0; ; target += size) {
    visit(target, offsets);
    let axis = outer - 1;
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

/** The axis before the last, or one of size 1. */
export function rowAxis({ shape, strides }: Walk): [rows: number, ...strides: number[]] {
  return [shape.at(-2) ?? 1, ...strides.map((own) => own.at(-2) ?? 0)];
}
