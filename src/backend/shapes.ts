import type { Shape } from "./primitives";

export function sizeOf(shape: Shape, start = 0, end = shape.length): number {
  let size = 1;
  for (let axis = start; axis < end; axis++) size *= shape[axis];
  return size;
}

export function sameShape(a: Shape, b: Shape): boolean {
  return a.length === b.length && a.every((size, axis) => size === b[axis]);
}

export function axesOf(shape: Shape): number[] {
  return shape.map((_, axis) => axis);
}

/** Negative axes count from the end. */
export function resolveAxis(axis: number, shape: Shape): number {
  if (!Number.isInteger(axis) || axis < -shape.length || axis >= shape.length) {
    throw new RangeError(`A tensor of shape [${shape}] has no axis ${axis}.`);
  }
  return axis < 0 ? axis + shape.length : axis;
}

/** The sizes before, at and after an axis. */
export function around(shape: Shape, axis: number): [outer: number, size: number, inner: number] {
  return [sizeOf(shape, 0, axis), shape[axis], sizeOf(shape, axis + 1)];
}

export function withRank(shape: Shape, rank: number): Shape {
  return shape.length === rank ? shape : [...Array<number>(rank - shape.length).fill(1), ...shape];
}

export function broadcastShapes(a: Shape, b: Shape): Shape {
  if (b.length === 0 || sameShape(a, b)) return a;
  const rank = Math.max(a.length, b.length);
  const right = withRank(b, rank);
  return withRank(a, rank).map((size, axis) => {
    if (size === right[axis] || right[axis] === 1) return size;
    if (size === 1) return right[axis];
    throw new RangeError(`Shapes [${a}] and [${b}] do not broadcast.`);
  });
}

/** Row-major strides of `shape` along the axes of `target`: 0 where it is broadcast. */
export function stridesOf(shape: Shape, target: Shape = shape): number[] {
  const strides = Array<number>(target.length).fill(0);
  const missing = target.length - shape.length;
  for (let axis = shape.length - 1, stride = 1; axis >= 0; stride *= shape[axis--]) {
    if (shape[axis] !== 1) strides[axis + missing] = stride;
  }
  return strides;
}

/** A walk over `shape` that reads several operands, each by its own strides. */
export interface Walk {
  readonly shape: number[];
  readonly strides: number[][];
}

/** The same walk in as few axes as possible, but at least one. */
export function mergeAxes(shape: Shape, strides: readonly Shape[]): Walk {
  const walk: Walk = { shape: [], strides: strides.map(() => []) };
  shape.forEach((size, axis) => {
    if (size === 1) return;
    const last = walk.shape.length - 1;
    const continues =
      last >= 0 && strides.every((own, i) => walk.strides[i][last] === own[axis] * size);
    const target = continues ? last : last + 1;
    walk.shape[target] = continues ? walk.shape[last] * size : size;
    strides.forEach((own, i) => (walk.strides[i][target] = own[axis]));
  });
  return walk.shape.length > 0 ? walk : { shape: [1], strides: strides.map(() => [0]) };
}

export function broadcastWalk(shape: Shape, operands: readonly Shape[]): Walk {
  const size = sizeOf(shape);
  const sizes = operands.map((operand) => sizeOf(operand));
  if (sizes.every((own) => own === size || own === 1)) {
    return { shape: [size], strides: sizes.map((own) => [Number(own > 1)]) };
  }
  const strides = operands.map((operand) => stridesOf(operand, shape));
  return mergeAxes(shape, strides);
}

/** The shapes that the operands of a broadcast have in its merged axes. */
export function operandShapes({ shape, strides }: Walk): number[][] {
  return strides.map((own) => shape.map((size, axis) => (own[axis] === 0 ? 1 : size)));
}
