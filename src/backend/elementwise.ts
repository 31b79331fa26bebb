import * as tf from "@tensorflow/tfjs-core";
import { asDType, cast, commonDType, filled, indicesUpTo, kernel, reshape, sumTo } from "./layout";
import {
  type Comparison,
  type DType,
  type Predicate,
  type PrimitiveBinary,
  primitives,
  type PrimitiveUnary,
} from "./primitives";
import { broadcastShapes } from "./shapes";

export type BinaryOp = PrimitiveBinary | "squaredDifference" | "logAddExp";
export type UnaryOp = PrimitiveUnary | "gelu" | "swish" | "logSigmoid";

type Operand = tf.Tensor | number;
const tensor = (x: Operand): tf.Tensor => (typeof x === "number" ? filled([], x) : x);
const add = (a: Operand, b: Operand): tf.Tensor => binary("add", tensor(a), tensor(b));
const sub = (a: Operand, b: Operand): tf.Tensor => binary("sub", tensor(a), tensor(b));
const mul = (a: Operand, b: Operand): tf.Tensor => binary("mul", tensor(a), tensor(b));
const div = (a: Operand, b: Operand): tf.Tensor => binary("div", tensor(a), tensor(b));
const square = (x: tf.Tensor): tf.Tensor => unary("square", x);
const isAbove = (a: Operand, b: Operand): tf.Tensor => binary("greater", tensor(a), tensor(b));
const choose = (c: tf.Tensor, a: Operand, b: Operand): tf.Tensor => where(c, tensor(a), tensor(b));

export const seluScale = 1.0507009873554805;
export const seluAlpha = 1.6732632423543772;

type Logical = Comparison | "and" | "or";
type BinarySlope = (a: tf.Tensor, b: tf.Tensor, y: tf.Tensor) => Operand;

/** The derivatives by the first and the second operand. Ties go to the first, as in TensorFlow. */
const binarySlopes: Record<Exclude<BinaryOp, Logical>, [BinarySlope, BinarySlope]> = {
  add: [() => 1, () => 1],
  sub: [() => 1, () => -1],
  mul: [(_, b) => b, (a) => a],
  div: [(_, b) => div(1, b), (_, b, y) => div(mul(y, -1), b)],
  floorDiv: [() => 0, () => 0],
  mod: [() => 1, (a, b) => mul(binary("floorDiv", a, b), -1)],
  pow: [
    (a, b) => mul(b, binary("pow", a, sub(b, 1))),
    (a, _, y) => mul(y, unary("log", choose(isAbove(a, 0), a, 1))),
  ],
  maximum: [(a, b) => binary("greaterEqual", a, b), (a, b) => isAbove(b, a)],
  minimum: [(a, b) => binary("lessEqual", a, b), (a, b) => isAbove(a, b)],
  squaredDifference: [(a, b) => mul(sub(a, b), 2), (a, b) => mul(sub(b, a), 2)],
  logAddExp: [(a, _, y) => shareOf(a, y), (_, b, y) => shareOf(b, y)],
};

/** exp(part - total), and 0 where both are -Infinity. */
export function shareOf(part: tf.Tensor, total: tf.Tensor): tf.Tensor {
  return unary("exp", sub(part, choose(unary("isFinite", total), total, 0)));
}

function logAddExp(a: tf.Tensor, b: tf.Tensor): tf.Tensor {
  // Equal infinities have no difference.
  const gap = choose(binary("equal", a, b), 0, unary("abs", sub(a, b)));
  return add(binary("maximum", a, b), unary("log1p", unary("exp", unary("neg", gap))));
}

function operandDType(op: BinaryOp, a: tf.Tensor, b: tf.Tensor): DType {
  if (op === "and" || op === "or") return "bool";
  if (op === "div" || op === "logAddExp") return "float32";
  return a.dtype === "float32" || b.dtype === "float32" ? "float32" : "int32";
}

/** Broadcasts as NumPy does. `floorDiv` and `mod` round down; `div` always gives floats. */
export function binary(op: BinaryOp, a: tf.Tensor, b: tf.Tensor): tf.Tensor {
  const operands = operandDType(op, a, b);
  if (a.dtype !== operands || b.dtype !== operands) {
    return tf.tidy(() => binary(op, asDType(a, operands), asDType(b, operands)));
  }
  const shape = broadcastShapes(a.shape, b.shape);
  const dtype = op in binarySlopes ? operands : "bool";
  const forward = (): tf.Tensor => {
    if (op === "squaredDifference") return tf.tidy(() => square(binary("sub", a, b)));
    if (op === "logAddExp") return tf.tidy(() => logAddExp(a, b));
    return primitives().binary(op, a, b, shape, dtype);
  };
  return kernel(shape, dtype, [a, b], forward, (dy, index, saved, y) => {
    const slope = binarySlopes[op as keyof typeof binarySlopes][index](saved[0], saved[1], y);
    return sumTo(slope === 1 ? dy : mul(dy, slope), saved[index].shape);
  });
}

const unarySlopes: Record<
  Exclude<PrimitiveUnary, Predicate>,
  (x: tf.Tensor, y: tf.Tensor) => Operand
> = {
  relu: (x) => isAbove(x, 0),
  relu6: (x) => binary("and", isAbove(x, 0), isAbove(6, x)),
  elu: (x, y) => choose(isAbove(0, x), add(y, 1), 1),
  selu: (x, y) => choose(isAbove(0, x), add(y, seluScale * seluAlpha), seluScale),
  softplus: (x) => unary("sigmoid", x),
  softsign: (x) => div(1, square(add(unary("abs", x), 1))),
  sigmoid: (_, y) => mul(y, sub(1, y)),
  tanh: (_, y) => sub(1, square(y)),
  exp: (_, y) => y,
  expm1: (x) => unary("exp", x),
  log: (x) => div(1, x),
  log1p: (x) => div(1, add(x, 1)),
  sqrt: (_, y) => div(0.5, y),
  rsqrt: (_, y) => mul(mul(square(y), y), -0.5),
  square: (x) => mul(x, 2),
  abs: (x) => unary("sign", x),
  neg: () => -1,
  sign: () => 0,
  sin: (x) => unary("cos", x),
  cos: (x) => mul(unary("sin", x), -1),
  tan: (_, y) => add(square(y), 1),
  floor: () => 0,
  ceil: () => 0,
  round: () => 0,
  reciprocal: (_, y) => mul(square(y), -1),
  erf: (x) => mul(unary("exp", mul(square(x), -1)), 2 / Math.sqrt(Math.PI)),
};

const keepIntegers = new Set<UnaryOp>([
  "relu",
  "relu6",
  "square",
  "abs",
  "neg",
  "sign",
  "floor",
  "ceil",
  "round",
]);

/** `round` takes halves to the even neighbour. */
export function unary(op: UnaryOp, x: tf.Tensor): tf.Tensor {
  const staysInteger = x.dtype !== "float32" && keepIntegers.has(op);
  const operand = op === "not" ? "bool" : staysInteger ? "int32" : "float32";
  if (x.dtype !== operand) return tf.tidy(() => unary(op, cast(x, operand)));
  if (staysInteger && (op === "floor" || op === "ceil" || op === "round")) return cast(x, "int32");
  if (op === "swish") return tf.tidy(() => mul(x, unary("sigmoid", x)));
  if (op === "logSigmoid") return tf.tidy(() => unary("neg", unary("softplus", unary("neg", x))));
  if (op === "gelu") {
    return tf.tidy(() => mul(mul(x, 0.5), add(unary("erf", mul(x, Math.SQRT1_2)), 1)));
  }
  const dtype = op in unarySlopes ? operand : "bool";
  const forward = (): tf.Tensor => primitives().unary(op, x, dtype);
  return kernel(x.shape, dtype, [x], forward, (dy, _, [saved], y) =>
    mul(dy, unarySlopes[op as keyof typeof unarySlopes](saved, y)),
  );
}

/** Broadcasts all three. What the other branch holds, NaN included, has no effect. */
export function where(condition: tf.Tensor, a: tf.Tensor, b: tf.Tensor): tf.Tensor {
  const dtype = commonDType([a, b]);
  if (condition.dtype !== "bool" || a.dtype !== b.dtype) {
    return tf.tidy(() => where(asDType(condition, "bool"), asDType(a, dtype), asDType(b, dtype)));
  }
  const shape = broadcastShapes(broadcastShapes(a.shape, b.shape), condition.shape);
  const forward = (): tf.Tensor => primitives().where(condition, a, b, shape);
  return kernel(shape, dtype, [a, b, condition], forward, (dy, index, saved) =>
    sumTo(index === 0 ? choose(saved[2], dy, 0) : choose(saved[2], 0, dy), saved[index].shape),
  );
}

/** Floats, on a new last axis. An index out of range gives zeros. */
export function oneHot(indices: tf.Tensor, depth: number): tf.Tensor {
  return tf.tidy(() => {
    const column = reshape(indices, [...indices.shape, 1]);
    return cast(binary("equal", column, indicesUpTo(depth)), "float32");
  });
}
