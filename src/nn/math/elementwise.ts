import * as kernels from "../../backend";
import { NnError } from "../core/context";
import type { Dim } from "../core/dim";
import type { DType } from "../core/host";
import { aligned, fill, unionOfDims } from "../core/layout";
import { composite, primitive, wrap } from "../core/primitive";
import type { Operand, Tensor } from "../core/tensor";
import { stopGradient } from "../training/gradient-flow";

const comparisons = {
  eq: "equal",
  ne: "notEqual",
  lt: "less",
  le: "lessEqual",
  gt: "greater",
  ge: "greaterEqual",
} as const;

type BinaryName =
  | keyof typeof comparisons
  | Exclude<kernels.BinaryOp, (typeof comparisons)[keyof typeof comparisons]>;

function isTensor(operand: Operand): operand is Tensor {
  return typeof operand !== "number" && typeof operand !== "boolean";
}

/** Kernels broadcast, so a tensor with the last of the dims, such as a bias, needs no reshape. */
function broadcastable(x: Tensor, dims: readonly Dim[]): kernels.tf.Tensor {
  const missing = dims.length - x.dims.length;
  const isTail = x.dims.every(
    (dim, axis) => dim === dims[missing + axis] && dims.indexOf(dim) === missing + axis,
  );
  return isTail ? x.raw : aligned(x, dims);
}

/** A primitive over broadcast operands. Its option `constants` has those that are no tensors. */
function broadcasting(
  name: string,
  operands: readonly Operand[],
  compute: (raws: kernels.tf.Tensor[]) => kernels.tf.Tensor,
  firstValue = 0,
): Tensor {
  const constants = operands.map((operand) => (isTensor(operand) ? undefined : operand));
  return primitive(name, operands.filter(isTensor), { constants }, (...inputs) => {
    const dims = inputs.length > 0 ? unionOfDims(inputs.map((x) => x.dims)) : [];
    const values = operands.slice(firstValue).filter(isTensor);
    const isWhole = values.length > 0 && values.every((x) => x.dtype !== "float32");
    let next = 0;
    const raws = constants.map((value) => {
      if (value === undefined) return broadcastable(inputs[next++], dims);
      if (typeof value === "boolean") return fill([], Number(value), "bool");
      return fill([], value, isWhole && value === (value | 0) ? "int32" : "float32");
    });
    const raw = compute(raws);
    const keepsLabels = name === "where" && raw.dtype === "int32";
    return wrap(raw, dims, keepsLabels ? values.find((x) => x.sparseDim)?.sparseDim : undefined);
  });
}

export function binary(name: BinaryName, a: Operand, b: Operand): Tensor {
  const op = name in comparisons ? comparisons[name as keyof typeof comparisons] : name;
  return broadcasting(name, [a, b], ([x, y]) => kernels.binary(op as kernels.BinaryOp, x, y));
}

/**
 * `whenTrue` where the condition holds, and `whenFalse` elsewhere. All three are broadcast by dim.
 */
export function where(condition: Tensor, whenTrue: Operand, whenFalse: Operand): Tensor {
  const operands = [condition, whenTrue, whenFalse];
  return broadcasting("where", operands, ([test, a, b]) => kernels.where(test, a, b), 1);
}

function unary(op: kernels.UnaryOp): (x: Tensor) => Tensor {
  return (source) => primitive(op, [source], {}, (x) => wrap(kernels.unary(op, x.raw), x.dims));
}

/** `max(x, 0)`. */
export const relu = unary("relu");
/** `min(max(x, 0), 6)`. */
export const relu6 = unary("relu6");
/** `x` where it is positive, and `exp(x) - 1` elsewhere. */
export const elu = unary("elu");
/** The scaled ELU of self-normalising networks. */
export const selu = unary("selu");
/**
 * `x` times the normal distribution function of `x`: the exact GELU, not its tanh approximation.
 */
export const gelu = unary("gelu");
/** `x * sigmoid(x)`, also known as SiLU. */
export const swish = unary("swish");
/** `log(1 + exp(x))`. */
export const softplus = unary("softplus");
/** `x / (1 + |x|)`. */
export const softsign = unary("softsign");
/** `1 / (1 + exp(-x))`. */
export const sigmoid = unary("sigmoid");
/** `log(sigmoid(x))`. */
export const logSigmoid = unary("logSigmoid");
/** The hyperbolic tangent. */
export const tanh = unary("tanh");
/** `e` to the power of `x`. See `safeExp` for one that cannot overflow. */
export const exp = unary("exp");
/** `exp(x) - 1`. */
export const expm1 = unary("expm1");
/** The natural logarithm. See `safeLog` for one that stays finite at 0. */
export const log = unary("log");
/** `log(1 + x)`. */
export const log1p = unary("log1p");
/** The square root. */
export const sqrt = unary("sqrt");
/** `1 / sqrt(x)`. */
export const rsqrt = unary("rsqrt");
/** `x * x`. */
export const square = unary("square");
/** The absolute value. */
export const abs = unary("abs");
export const negative = unary("neg");
/** -1, 0 or 1, as a value is negative, zero or positive. */
export const sign = unary("sign");
/** The sine, of radians. */
export const sin = unary("sin");
/** The cosine, of radians. */
export const cos = unary("cos");
/** The tangent, of radians. */
export const tan = unary("tan");
/** Rounds down. */
export const floor = unary("floor");
/** Rounds up. */
export const ceil = unary("ceil");
/** Rounds to the nearest whole number, and halves to the even one. */
export const round = unary("round");
/** `1 / x`. */
export const reciprocal = unary("reciprocal");
/** The Gauss error function. */
export const erf = unary("erf");
export const logicalNot = unary("not");
/** True where a value is neither infinite nor NaN. */
export const isFinite = unary("isFinite");
/** True where a value is NaN. */
export const isNaN = unary("isNaN");
/** True where a value is plus or minus infinity. */
export const isInf = unary("isInf");

/** The larger of two values at each position, broadcast by dim. */
export function maximum(a: Operand, b: Operand): Tensor {
  return binary("maximum", a, b);
}

/** The smaller of two values at each position, broadcast by dim. */
export function minimum(a: Operand, b: Operand): Tensor {
  return binary("minimum", a, b);
}

/** `(a - b)²` at each position, broadcast by dim. */
export function squaredDifference(a: Operand, b: Operand): Tensor {
  return binary("squaredDifference", a, b);
}

/** `log(exp(a) + exp(b))`: the sum of two probabilities in log space. */
export function logAddExp(a: Operand, b: Operand): Tensor {
  return binary("logAddExp", a, b);
}

/** `x` where it is positive, and `alpha * x` elsewhere. `alpha` is 0.2 by default. */
export function leakyRelu(x: Tensor, { alpha = 0.2 } = {}): Tensor {
  return composite("leakyRelu", [x], () => where(x.gt(0), x, x.mul(alpha)));
}

/** Limits the values to the range from `min` to `max`. Either may be left out. */
export function clip(x: Tensor, { min, max }: { min?: Operand; max?: Operand }): Tensor {
  return composite("clip", [x], () => {
    const capped = max === undefined ? x : minimum(x, max);
    return min === undefined ? capped : maximum(capped, min);
  });
}

/** The log of `x`, or of `eps` where that is larger. The gradient passes the limit. */
export function safeLog(x: Tensor, { eps = 1e-20 } = {}): Tensor {
  return composite("safeLog", [x], () => log(clipValuesOnly(x, eps, Infinity)));
}

/** The exponential, kept between `eps` and `1 / eps`. The gradient passes the limits. */
export function safeExp(x: Tensor, { eps = 1e-20 } = {}): Tensor {
  return composite("safeExp", [x], () => exp(clipValuesOnly(x, Math.log(eps), -Math.log(eps))));
}

function clipValuesOnly(source: Tensor, min: number, max: number): Tensor {
  return primitive("clipValuesOnly", [source], { min, max }, (x) => {
    const clipped = stopGradient(clip(x, { min, max }));
    // Zero with a slope of one; an infinity has no such difference.
    const finite = where(isFinite(x), x, 0);
    return clipped.add(finite.sub(stopGradient(finite)));
  });
}

/** Converts the values to another dtype. Only `int32` keeps a sparse dim. */
export function cast(source: Tensor, dtype: DType): Tensor {
  return primitive("cast", [source], { dtype }, (x) =>
    wrap(kernels.cast(x.raw, dtype), x.dims, dtype === "int32" ? x.sparseDim : undefined),
  );
}

/** Declares integers to be labels of `sparseDim`; with `undefined`, to be plain numbers. */
export function setSparseDim(source: Tensor, sparseDim: Dim | undefined): Tensor {
  return primitive("setSparseDim", [source], { sparseDim }, (x) => {
    if (sparseDim && x.dtype === "float32") throw new NnError(`${x} holds floats, not labels`);
    return wrap(x.raw, x.dims, sparseDim);
  });
}
