import { InputError } from "../support/problems";
import { type Allocate, allocateFresh } from "./buffer-pool";
import { elementCount, formatShape, type HostArray, unsetArray, zeros } from "./host-array";
import type { WeightStep } from "./weight-source";

function isPermutation(order: readonly number[]): boolean {
  return order.every((_, i) => order.includes(i));
}

function stepShape(shape: readonly number[], step: WeightStep): number[] | undefined {
  const isRange = (start: number, end: number, size = -1): boolean =>
    0 <= start && start <= end && end <= size;
  switch (step.op) {
    case "reshape":
      return elementCount(step.shape) === elementCount(shape) ? [...step.shape] : undefined;
    case "transpose":
      if (step.order.length !== shape.length || !isPermutation(step.order)) return undefined;
      return step.order.map((axis) => shape[axis]);
    case "slice":
      if (!isRange(step.start, step.end, shape.at(step.axis))) return undefined;
      return shape.with(step.axis, step.end - step.start);
    case "reorder":
      return (shape.at(step.axis) ?? NaN) % step.order.length === 0 && isPermutation(step.order)
        ? [...shape]
        : undefined;
    case "add":
      return isRange(step.start, step.end, shape.at(-1) ?? 1) ? [...shape] : undefined;
  }
}

/** Throws an InputError if a step does not fit. */
export function shapeAfterSteps(
  start: readonly number[],
  steps: readonly WeightStep[] = [],
): number[] {
  return steps.reduce<number[]>(
    (shape, step) => {
      const next = stepShape(shape, step);
      if (next) return next;
      throw new InputError({
        message: `the step ${JSON.stringify(step)} does not fit an array of shape ${formatShape(shape)}`,
      });
    },
    [...start],
  );
}

/** Copies entries `start` to `end` of an axis of `source` to `target`, from `to` on. */
function copyRange(
  source: HostArray,
  axis: number,
  start: number,
  end: number,
  target: HostArray,
  to: number,
): void {
  const inner = elementCount(source.shape.slice(axis).slice(1));
  const [width, targetWidth] = [source, target].map(({ shape }) => elementCount(shape.slice(axis)));
  for (let row = 0; row * width < source.values.length; row++) {
    const run = source.values.subarray(row * width + start * inner, row * width + end * inner);
    target.values.set(run, row * targetWidth + to * inner);
  }
}

export function concatArrays(arrays: readonly HostArray[], axis: number): HostArray {
  const sizes = arrays.map(({ shape }) => shape.at(axis) ?? 0);
  const result = zeros(
    arrays[0].dtype,
    arrays[0].shape.with(
      axis,
      sizes.reduce((a, b) => a + b),
    ),
  );
  let to = 0;
  arrays.forEach((array, i) => {
    copyRange(array, axis, 0, sizes[i], result, to);
    to += sizes[i];
  });
  return result;
}

/** Matrices are transposed in tiles of this side, which stay in the cache. */
const tile = 64;

function transposeInto(
  { shape, values }: HostArray,
  order: readonly number[],
  target: HostArray,
): void {
  const out = target.values;
  if (order.length < 2) return out.set(values);
  const strides = order.map((axis) => elementCount(shape.slice(axis + 1)));
  const [rows, columns] = target.shape.slice(-2);
  const [rowStep, columnStep] = strides.slice(-2);
  const copyMatrix = (from: number, to: number): void => {
    for (let first = 0; first < columns; first += tile) {
      const end = Math.min(first + tile, columns);
      for (let row = 0; row < rows; row++) {
        const [source, destination] = [from + row * rowStep, to + row * columns];
        for (let column = first; column < end; column++)
          out[destination + column] = values[source + column * columnStep];
      }
    }
  };
  const descend = (axis: number, from: number, block: number): void => {
    if (axis === order.length - 2) return copyMatrix(from, block * rows * columns);
    const size = target.shape[axis];
    for (let i = 0; i < size; i++) descend(axis + 1, from + i * strides[axis], block * size + i);
  };
  descend(0, 0, 0);
}

function applyStep(array: HostArray, step: WeightStep, allocate: Allocate): HostArray {
  const shape = shapeAfterSteps(array.shape, [step]);
  if (step.op === "reshape") return { ...array, shape };
  if (step.op === "slice" && elementCount(shape.slice(0, step.axis)) === 1) {
    const inner = elementCount(shape.slice(step.axis).slice(1));
    return { ...array, shape, values: array.values.subarray(step.start * inner, step.end * inner) };
  }
  const result = unsetArray(array.dtype, shape, allocate);
  switch (step.op) {
    case "transpose":
      transposeInto(array, step.order, result);
      break;
    case "slice":
      copyRange(array, step.axis, step.start, step.end, result, 0);
      break;
    case "reorder": {
      const block = (shape.at(step.axis) ?? 0) / step.order.length;
      step.order.forEach((from, to) =>
        copyRange(array, step.axis, from * block, (from + 1) * block, result, to * block),
      );
      break;
    }
    case "add":
      result.values.set(array.values);
      for (let row = 0; row < result.values.length; row += shape.at(-1) ?? 1) {
        for (let i = row + step.start; i < row + step.end; i++) result.values[i] += step.value;
      }
  }
  return result;
}

/** Leaves `array` as it is, but the result may share its values. */
export function applySteps(
  array: HostArray,
  steps: readonly WeightStep[] = [],
  allocate = allocateFresh,
  allocateLast = allocate,
): HostArray {
  return steps.reduce(
    (result, step, index) =>
      applyStep(result, step, index === steps.length - 1 ? allocateLast : allocate),
    array,
  );
}
