// Elementwise operations.
import type * as nn from "../../../nn";
import type { ElementType } from "../graph";
import {
  asValue,
  type Builder,
  castTo,
  choose,
  combine,
  isValue,
  mapped,
  type Operand,
  type Value,
} from "../values";
import { withBias } from "./conv";
import { type Family, type Rule, rule, unchanged } from "./rule";

interface Constants {
  readonly constants: readonly (number | boolean | undefined)[];
}

type Unary = (builder: Builder, x: Value) => Value;
type Binary = (builder: Builder, a: Value, b: Value) => Value;

const node =
  (op: string, type?: ElementType): Unary =>
  (builder, x) =>
    mapped(builder, op, x, {}, type);
const pair =
  (op: string, type?: ElementType): Binary =>
  (builder, a, b) =>
    combine(builder, op, [a, b], type);
const [add, sub, mul, div] = ["Add", "Sub", "Mul", "Div"].map(
  (op) =>
    (builder: Builder, a: Operand, b: Operand): Value =>
      combine(builder, op, [a, b]),
);
const test = (builder: Builder, op: string, a: Operand, b: Operand): Value =>
  combine(builder, op, [a, b], "bool");
const not = node("Not");
const isFloat = (x: Value): boolean => x.port.type === "float32";

function clipped({ graph }: Builder, x: Value, min: number, max: number): Value {
  const limits = [min, max].map((limit) => graph.scalar(limit, x.port.type));
  return { port: graph.op("Clip", [x.port, ...limits]), dims: x.dims };
}

/** The quotient makes good for what 1 + x loses of a small x. */
const log1p: Unary = (builder, x) => {
  const sum = add(builder, x, 1);
  const log = mapped(builder, "Log", sum);
  const exact = mul(builder, log, div(builder, x, sub(builder, sum, 1)));
  const inexact = choose(builder, test(builder, "Greater", x, 1), log, exact);
  return choose(builder, test(builder, "Equal", sum, 1), x, inexact);
};

const onFloats: Record<string, Unary> = {
  elu: node("Elu"),
  selu: node("Selu"),
  softplus: node("Softplus"),
  softsign: node("Softsign"),
  sigmoid: node("Sigmoid"),
  tanh: node("Tanh"),
  exp: node("Exp"),
  log: node("Log"),
  sqrt: node("Sqrt"),
  sin: node("Sin"),
  cos: node("Cos"),
  tan: node("Tan"),
  erf: node("Erf"),
  reciprocal: node("Reciprocal"),
  isNaN: node("IsNaN", "bool"),
  isInf: node("IsInf", "bool"),
  isFinite: (builder, x) => test(builder, "Less", mapped(builder, "Abs", x), Infinity),
  rsqrt: (builder, x) => mapped(builder, "Reciprocal", mapped(builder, "Sqrt", x)),
  log1p,
  // This form keeps the digits of a small x.
  expm1: (builder, x) =>
    mul(
      builder,
      mapped(builder, "Tanh", mul(builder, x, 0.5)),
      add(builder, mapped(builder, "Exp", x), 1),
    ),
  logSigmoid: (builder, x) =>
    ["Neg", "Softplus", "Neg"].reduce((y, op) => mapped(builder, op, y), x),
  // ONNX Runtime fuses each of these two in exactly this order.
  swish: (builder, x) => mul(builder, x, mapped(builder, "Sigmoid", x)),
  gelu(builder, x) {
    const share = add(builder, mapped(builder, "Erf", div(builder, x, Math.SQRT2)), 1);
    return mul(builder, mul(builder, x, share), 0.5);
  },
};

const rounding =
  (op: string): Unary =>
  (builder, x) =>
    isFloat(x) ? mapped(builder, op, x) : x;

const onNumbers: Record<string, Unary> = {
  relu: (builder, x) => (isFloat(x) ? mapped(builder, "Relu", x) : combine(builder, "Max", [x, 0])),
  relu6: (builder, x) => clipped(builder, x, 0, 6),
  square: (builder, x) => mul(builder, x, x),
  abs: node("Abs"),
  neg: node("Neg"),
  sign: node("Sign"),
  floor: rounding("Floor"),
  ceil: rounding("Ceil"),
  round: rounding("Round"),
};

/** Has the sign of `b`. For floats ONNX has only the remainder with the sign of `a`. */
const mod: Binary = (builder, a, b) => {
  if (!isFloat(a)) return combine(builder, "Mod", [a, b]);
  const rest = combine(builder, "Mod", [a, b], "float32", { fmod: 1 });
  const isOpposite = test(builder, "Less", mul(builder, rest, mapped(builder, "Sign", b)), 0);
  return choose(builder, isOpposite, add(builder, rest, b), rest);
};

const arithmetic: Record<string, Binary> = {
  add: (builder, a, b) => withBias(builder, a, b) ?? add(builder, a, b),
  sub,
  mul,
  div,
  mod,
  pow: pair("Pow"),
  maximum: pair("Max"),
  minimum: pair("Min"),
  and: pair("And"),
  or: pair("Or"),
  floorDiv: (builder, a, b) =>
    isFloat(a)
      ? mapped(builder, "Floor", div(builder, a, b))
      : div(builder, sub(builder, a, mod(builder, a, b)), b),
  squaredDifference: (builder, a, b) => onNumbers.square(builder, sub(builder, a, b)),
  logAddExp(builder, a, b) {
    // Equal infinities have no difference.
    const distance = mapped(builder, "Abs", sub(builder, a, b));
    const gap = choose(builder, test(builder, "Equal", a, b), 0, distance);
    const rest = mapped(builder, "Softplus", mapped(builder, "Neg", gap));
    return add(builder, combine(builder, "Max", [a, b]), rest);
  },
};

const comparisons: Record<string, Binary> = {
  eq: pair("Equal", "bool"),
  ne: (builder, a, b) => not(builder, test(builder, "Equal", a, b)),
  lt: pair("Less", "bool"),
  le: pair("LessOrEqual", "bool"),
  gt: pair("Greater", "bool"),
  ge: pair("GreaterOrEqual", "bool"),
};

function operandsOf(from: readonly Value[], { constants }: Constants): Operand[] {
  const rest = [...from];
  return constants.map((constant) => constant ?? (rest.shift() as Value));
}

function comparedType(operands: readonly Operand[]): ElementType {
  const needsFloats = (operand: Operand): boolean =>
    isValue(operand) ? isFloat(operand) : Number(operand) !== (Number(operand) | 0);
  return operands.some(needsFloats) ? "float32" : "int32";
}

function binaryRule(write: Binary, isComparison: boolean): Rule {
  return rule<Constants>(({ writer, from, options, outputs }) => {
    const operands = operandsOf(from, options);
    const type = isComparison ? comparedType(operands) : outputs[0].dtype;
    const [a, b] = operands.map((operand) => asValue(writer, operand, type));
    return write(writer, a, b);
  });
}

function rulesFor<T>(table: Record<string, T>, toRule: (entry: T) => Rule): Record<string, Rule> {
  return Object.fromEntries(Object.entries(table).map(([name, entry]) => [name, toRule(entry)]));
}

export const math: Family = {
  primitives: {
    ...rulesFor(onFloats, (write) =>
      rule(({ writer, from }) => write(writer, castTo(writer, from[0], "float32"))),
    ),
    ...rulesFor(onNumbers, (write) =>
      rule(({ writer, from, outputs }) => write(writer, castTo(writer, from[0], outputs[0].dtype))),
    ),
    ...rulesFor(arithmetic, (write) => binaryRule(write, false)),
    ...rulesFor(comparisons, (write) => binaryRule(write, true)),
    not: rule(({ writer, from }) => not(writer, castTo(writer, from[0], "bool"))),
    where: rule<Constants>(({ writer, from, options, outputs }) => {
      const [condition, a, b] = operandsOf(from, options);
      return choose(writer, condition as Value, a, b, outputs[0].dtype);
    }),
    clipValuesOnly: rule<{ min: number; max: number }>(({ writer, from, options }) =>
      clipped(writer, castTo(writer, from[0], "float32"), options.min, options.max),
    ),
    cast: unchanged,
    setSparseDim: unchanged,
  },
  functions: {
    leakyRelu(writer, { inputs: [x], body, result }) {
      const scaling = body.find((call) => call.kind === "primitive" && call.name === "mul");
      if (scaling?.kind !== "primitive" || x.dtype !== "float32") return false;
      const [, alpha] = scaling.options.constants as number[];
      const y = mapped(writer, "LeakyRelu", writer.valueOf(x), { alpha: { float: alpha } });
      writer.assign(result as nn.Tensor, y);
      return true;
    },
  },
};
