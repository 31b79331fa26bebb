import { seluAlpha, seluScale } from "../../elementwise";
import type { Comparison, PrimitiveBinary, Primitives, PrimitiveUnary } from "../../primitives";
import { broadcastWalk } from "../../shapes";
import { compute } from "../store";
import { type Scalar, scalarOf, shader, variants, walk, walkArguments } from "./shader";

/** Of `x`, and of `a` and `b`. Where floats need their own, `ofIntegers` has the others. */
const unaries: Record<PrimitiveUnary, string> = {
  relu: "larger(x, 0)",
  relu6: "smaller(larger(x, 0), 6)",
  elu: "select(x, expm1(x), x < 0)",
  selu: `${seluScale} * select(x, ${seluAlpha} * expm1(x), x < 0)`,
  softplus: "larger(x, 0) + log1p(exponential(-abs(x)))",
  softsign: "x / (1 + abs(x))",
  sigmoid: "sigmoid(x)",
  tanh: "hyperbolicTangent(x)",
  exp: "exponential(x)",
  expm1: "expm1(x)",
  log: "logarithm(x)",
  log1p: "log1p(x)",
  sqrt: "squareRoot(x)",
  rsqrt: "1 / squareRoot(x)",
  square: "x * x",
  abs: "abs(x)",
  neg: "-x",
  sign: "select(sign(x), x, isNan(x))",
  sin: "sineAndCosine(x).x",
  cos: "sineAndCosine(x).y",
  tan: "sineAndCosine(x).x / sineAndCosine(x).y",
  floor: "floor(x)",
  ceil: "ceil(x)",
  round: "round(x)",
  reciprocal: "1 / x",
  erf: "erf(x)",
  not: "x == 0",
  isFinite: "isFinite(x)",
  isNaN: "isNan(x)",
  isInf: "isInfinite(x)",
};

const comparisons: Record<Comparison, string> = {
  equal: "a == b",
  notEqual: "a != b",
  less: "a < b",
  lessEqual: "a <= b",
  greater: "a > b",
  greaterEqual: "a >= b",
};

const binaries: Record<PrimitiveBinary, string> = {
  add: "a + b",
  sub: "a - b",
  mul: "a * b",
  div: "quotient(a, b)",
  floorDiv: "floor(quotient(a, b))",
  mod: "floorMod(a, b)",
  pow: "power(a, b)",
  maximum: "larger(a, b)",
  minimum: "smaller(a, b)",
  and: "a & b",
  or: "a | b",
  ...comparisons,
};

const ofIntegers: Partial<Record<PrimitiveUnary | PrimitiveBinary, string>> = {
  relu: "max(x, 0)",
  relu6: "clamp(x, 0, 6)",
  sign: "sign(x)",
  floorDiv: "floorDivInt(a, b)",
  mod: "select(a - b * floorDivInt(a, b), 0, b == 0)",
  pow: "powerInt(a, b)",
  maximum: "max(a, b)",
  minimum: "min(a, b)",
};

/** The WGSL that combines `a` and `b`. */
export function binaryExpression(op: PrimitiveBinary, type: Scalar): string {
  if (type === "i32") return ofIntegers[op] ?? binaries[op];
  if (op in comparisons) return `select(${op === "notEqual"}, ${binaries[op]}, ordered(a, b))`;
  return binaries[op];
}

const mapping = variants((expression: string, input: Scalar, output: Scalar) => ({
  inputs: { source: input },
  output,
  body: `let x = source[i]; y[i] = ${output}(${expression});`,
}));

const combining = variants((op: PrimitiveBinary, input: Scalar, output: Scalar) => ({
  inputs: { left: input, right: input },
  output,
  args: "rank",
  body: `${walk(2)}
    let a = left[at.x];
    let b = right[at.y];
    y[i] = ${output}(${binaryExpression(op, input)});`,
}));

const choosing = shader({
  inputs: { condition: "i32", left: "i32", right: "i32" },
  output: "i32",
  args: "rank",
  body: `${walk(3)} y[i] = select(right[at.z], left[at.y], condition[at.x] != 0);`,
});

export const elementwise = {
  cast(x, dtype) {
    const [toBool, toNumber] =
      x.dtype === "float32" ? ["magnitude(x) != 0", "select(x, 0, isNan(x))"] : ["x != 0", "x"];
    const convert = mapping(
      dtype === "bool" ? toBool : toNumber,
      scalarOf(x.dtype),
      scalarOf(dtype),
    );
    return compute(convert, [x], { shape: x.shape, dtype });
  },

  unary(op, x, dtype) {
    const expression = (x.dtype !== "float32" && ofIntegers[op]) || unaries[op];
    const apply = mapping(expression, scalarOf(x.dtype), scalarOf(dtype));
    return compute(apply, [x], { shape: x.shape, dtype });
  },

  binary(op, a, b, shape, dtype) {
    const args = walkArguments(broadcastWalk(shape, [a.shape, b.shape]));
    return compute(
      combining(op, scalarOf(a.dtype), scalarOf(dtype)),
      [a, b],
      { shape, dtype },
      args,
    );
  },

  where(condition, a, b, shape) {
    const args = walkArguments(broadcastWalk(shape, [condition.shape, a.shape, b.shape]));
    return compute(choosing, [condition, a, b], { shape, dtype: a.dtype }, args);
  },
} satisfies Partial<Primitives>;
