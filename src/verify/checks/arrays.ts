import type { ValueAxis } from "../../legacy/run/options";

export type Values = Float32Array | Int32Array | Uint8Array;

/** A tensor read back from its device, in row-major order. Only a Float32Array holds floats. */
export interface LabelledArray {
  readonly values: Values;
  readonly axes: readonly (ValueAxis & Axis)[];
  /** Where an axis is `byFrame`: 0 for each value that is padding. */
  readonly defined?: Uint8Array;
}

export type Axis = Omit<ValueAxis, "name"> & {
  readonly name?: string;
  /** Its lengths go by frame or by step, and `size` is the longest of them. */
  readonly byFrame?: boolean;
};

export function stridesOf(axes: readonly Axis[]): number[] {
  const strides = axes.map(() => 1);
  for (let axis = axes.length - 2; axis >= 0; axis--) {
    strides[axis] = strides[axis + 1] * axes[axis + 1].size;
  }
  return strides;
}

export function dot(index: readonly number[], strides: readonly number[]): number {
  let offset = 0;
  for (let axis = 0; axis < index.length; axis++) offset += index[axis] * strides[axis];
  return offset;
}

/**
 * Visits the unpadded positions, a run along the last axis at a time: `index` is the run's first
 * position, and is reused between calls. Stops when `visit` returns false.
 */
export function forEachRun(
  axes: readonly Axis[],
  visit: (index: readonly number[], count: number) => boolean | void,
): void {
  const batchAxis = axes.findIndex((axis) => axis.kind === "batch");
  const batchSize = batchAxis < 0 ? 1 : axes[batchAxis].size;
  const last = axes.length - 1;
  for (let sequence = 0; sequence < batchSize; sequence++) {
    const extents = axes.map(({ kind, size, lengths }) => {
      if (kind === "batch") return 1;
      if (!lengths) return size;
      const own = lengths[Math.floor((sequence * lengths.length) / batchSize)];
      return Math.min(size, batchAxis < 0 ? Math.max(...lengths) : own);
    });
    if (extents.some((extent) => extent <= 0)) continue;
    const index = axes.map((_, axis) => (axis === batchAxis ? sequence : 0));
    for (let axis = 0; axis >= 0;) {
      if (visit(index, last < 0 ? 1 : extents[last]) === false) return;
      for (axis = last - 1; axis >= 0; axis--) {
        if (axis === batchAxis) continue;
        if (++index[axis] < extents[axis]) break;
        index[axis] = 0;
      }
    }
  }
}

export interface Statistics {
  /** How many positions are unpadded. */
  readonly count: number;
  readonly mean: number;
  readonly rms: number;
}

/** Over the unpadded positions. Values beyond `limit`, such as those that mask a score, count as 0. */
export function statisticsOf({ values, axes }: LabelledArray, limit?: number): Statistics {
  const strides = stridesOf(axes);
  let [count, sum, squares] = [0, 0, 0];
  forEachRun(axes, (index, length) => {
    const start = dot(index, strides);
    let [runSum, runSquares] = [0, 0];
    for (let at = start; at < start + length; at++) {
      const value = values[at];
      if (limit !== undefined && !(Math.abs(value) <= limit)) continue;
      runSum += value;
      runSquares += value * value;
    }
    count += length;
    sum += runSum;
    squares += runSquares;
  });
  return { count, mean: count && sum / count, rms: count && Math.sqrt(squares / count) };
}

function axesAgree(a: Axis, b: Axis): boolean {
  if (a.kind === "batch" || b.kind === "batch") return a.kind === b.kind && a.size === b.size;
  if (a.byFrame) return b.kind === "dynamic" && b.size >= a.size;
  if (a.lengths && b.lengths) return a.lengths.join() === b.lengths.join();
  const [plain, other] = a.lengths ? [b, a] : [a, b];
  if (!other.lengths) return a.size === b.size;
  return other.lengths.every((length) => length === plain.size);
}

/**
 * The ways to pair each of `expected` with one of `actual`, as positions in `actual`.
 * There are several only where axes tie, and the one that keeps their order comes first.
 */
export function alignments(expected: readonly Axis[], actual: readonly Axis[]): number[][] {
  const found: number[][] = [];
  const extend = (chosen: number[]): void => {
    if (chosen.length === expected.length) return void found.push(chosen);
    const axis = expected[chosen.length];
    for (let position = 0; position < actual.length && found.length < 120; position++) {
      if (chosen.includes(position) || !axesAgree(axis, actual[position])) continue;
      const before = found.length;
      extend([...chosen, position]);
      // Axes of one entry are interchangeable.
      if (axis.size === 1 && found.length > before) break;
    }
  };
  if (expected.length === actual.length) extend([]);
  return found;
}

export function describeAxes(axes: readonly Axis[]): string {
  const parts = axes.map(({ kind, name, size, lengths }) => {
    const label = kind === "batch" ? kind : (name ?? kind);
    return `${label} ${size}${lengths ? ` (lengths ${lengths.join(", ")})` : ""}`;
  });
  return `[${parts.join("; ")}]`;
}

/** The entries `start` to `start + count` along an axis. With no `count`, one, and the axis goes. */
export function sliceAxis(
  { values, axes }: LabelledArray,
  axis: number,
  start: number,
  count?: number,
): LabelledArray {
  const stride = stridesOf(axes)[axis];
  const [run, block] = [stride * (count ?? 1), stride * axes[axis].size];
  const blocks = block && values.length / block;
  const result = values.slice(0, blocks * run);
  for (let at = 0; at < blocks; at++) {
    const from = at * block + start * stride;
    result.set(values.subarray(from, from + run), at * run);
  }
  const kept = count === undefined ? [] : [{ ...axes[axis], size: count }];
  return { values: result, axes: axes.toSpliced(axis, 1, ...kept) };
}

/** One sequence of a batch, as a batch of its own with no padding. */
export function sequenceAlone(array: LabelledArray, sequence: number): LabelledArray {
  let result = array;
  array.axes.forEach(({ kind, size, lengths }, axis) => {
    if (kind === "batch") result = sliceAxis(result, axis, sequence, 1);
    else if (lengths)
      result = sliceAxis(result, axis, 0, Math.min(size, Math.max(0, lengths[sequence])));
  });
  const axes = result.axes.map((axis) =>
    axis.lengths ? { ...axis, lengths: [axis.lengths[sequence]] } : axis,
  );
  return { values: result.values, axes };
}

/** The first unpadded value for which `holds` is true. */
export function findValue(
  { values, axes }: LabelledArray,
  holds: (value: number) => boolean,
): number | undefined {
  const strides = stridesOf(axes);
  let found: number | undefined;
  forEachRun(axes, (index, count) => {
    const start = dot(index, strides);
    for (let at = start; at < start + count && found === undefined; at++) {
      if (holds(values[at])) found = values[at];
    }
    return found === undefined;
  });
  return found;
}

export function asFloats(values: Values): Float32Array {
  return values instanceof Float32Array ? values : Float32Array.from(values);
}
