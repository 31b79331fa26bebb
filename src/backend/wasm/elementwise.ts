import { seluAlpha, seluScale } from "../elementwise";
import type { PrimitiveBinary, Primitives, PrimitiveUnary } from "../primitives";
import { broadcastWalk } from "../shapes";
import { addressOf, compute, runCompiled, view } from "./heap";
import { simd } from "./simd";
import { copyRun, forEachRow, lastAxis } from "./walk";

function floorMod(a: number, b: number): number {
  const rest = a % b;
  return rest !== 0 && rest < 0 !== b < 0 ? rest + b : rest;
}

function roundHalfToEven(x: number): number {
  return Math.abs(x % 1) === 0.5 ? 2 * Math.round(x / 2) : Math.round(x);
}

type BinaryFunction = (a: number, b: number) => number;

const binaryFunctions: Record<PrimitiveBinary, BinaryFunction> = {
  add: (a, b) => a + b,
  sub: (a, b) => a - b,
  mul: (a, b) => a * b,
  div: (a, b) => a / b,
  floorDiv: (a, b) => Math.floor(Math.fround(a / b)),
  mod: floorMod,
  pow: (a, b) => (a === 1 ? 1 : a ** b),
  maximum: Math.max,
  minimum: Math.min,
  and: (a, b) => a & b,
  or: (a, b) => a | b,
  equal: (a, b) => Number(a === b),
  notEqual: (a, b) => Number(a !== b),
  less: (a, b) => Number(a < b),
  lessEqual: (a, b) => Number(a <= b),
  greater: (a, b) => Number(a > b),
  greaterEqual: (a, b) => Number(a >= b),
};

const integerFunctions: Partial<Record<PrimitiveBinary, BinaryFunction>> = {
  mul: Math.imul,
  floorDiv: (a, b) => Math.floor(a / b),
};

/** A name is that of a compiled kernel, which only floats reach. For floats, simd.ts comes first. */
const unaryFunctions: Record<PrimitiveUnary, string | ((x: number) => number)> = {
  relu: (x) => (x < 0 ? 0 : x),
  relu6: (x) => (x < 0 ? 0 : x > 6 ? 6 : x),
  elu: (x) => (x < 0 ? Math.expm1(x) : x),
  selu: (x) => seluScale * (x < 0 ? seluAlpha * Math.expm1(x) : x),
  softplus: (x) => Math.max(x, 0) + Math.log1p(Math.exp(-Math.abs(x))),
  softsign: (x) => x / (1 + Math.abs(x)),
  sigmoid: "Sigmoid",
  tanh: Math.tanh,
  exp: Math.exp,
  expm1: Math.expm1,
  log: "Log",
  log1p: Math.log1p,
  sqrt: Math.sqrt,
  rsqrt: (x) => 1 / Math.sqrt(x),
  square: (x) => x * x,
  abs: Math.abs,
  neg: (x) => -x,
  sign: Math.sign,
  sin: Math.sin,
  cos: Math.cos,
  tan: Math.tan,
  floor: Math.floor,
  ceil: Math.ceil,
  round: roundHalfToEven,
  reciprocal: (x) => 1 / x,
  erf: "Erf",
  not: (x) => 1 - x,
  isFinite: (x) => Number(Number.isFinite(x)),
  isNaN: (x) => Number(Number.isNaN(x)),
  isInf: (x) => Number(Math.abs(x) === Infinity),
};

export const elementwise = {
  unary(op, x, dtype) {
    if (dtype === "float32" && op in simd) {
      const routine = simd[op as keyof typeof simd];
      return compute(x.shape, dtype, (out) => routine(addressOf(x), out.byteOffset, x.size));
    }
    const apply = unaryFunctions[op];
    if (typeof apply === "string") return runCompiled(apply, { x }, x.shape);
    return compute(x.shape, dtype, (out) => {
      const source = view(x);
      for (let i = 0; i < out.length; i++) out[i] = apply(source[i]);
    });
  },

  binary(op, a, b, shape, dtype) {
    const walk = broadcastWalk(shape, [a.shape, b.shape]);
    const apply = (dtype === "int32" && integerFunctions[op]) || binaryFunctions[op];
    const [length, stepA, stepB] = lastAxis(walk);
    if (dtype === "float32" && op in simd) {
      const routine = simd[op as keyof typeof simd];
      return compute(shape, dtype, ({ byteOffset }) => {
        const [left, right] = [addressOf(a), addressOf(b)];
        forEachRow(walk, (to, from) =>
          routine(
            left + 4 * from[0],
            4 * stepA,
            right + 4 * from[1],
            4 * stepB,
            byteOffset + 4 * to,
            length,
          ),
        );
      });
    }
    return compute(shape, dtype, (out) => {
      const [left, right] = [view(a), view(b)];
      forEachRow(walk, (to, [fromA, fromB]) => {
        for (let i = 0; i < length; i++)
          out[to + i] = apply(left[fromA + i * stepA], right[fromB + i * stepB]);
      });
    });
  },

  where(condition, a, b, shape) {
    const walk = broadcastWalk(shape, [condition.shape, a.shape, b.shape]);
    const [length, step, stepA, stepB] = lastAxis(walk);
    return compute(shape, a.dtype, (out) => {
      const [flags, left, right] = [view(condition), view(a), view(b)];
      forEachRow(walk, (to, [from, fromA, fromB]) => {
        // A mask is made of long runs of one value.
        for (let start = 0, end; start < length; start = end) {
          const flag = flags[from + start * step];
          end = step === 0 ? length : start + 1;
          while (end < length && flags[from + end] === flag) end++;
          if (flag) copyRun(left, fromA + start * stepA, out, to + start, end - start, stepA);
          else copyRun(right, fromB + start * stepB, out, to + start, end - start, stepB);
        }
      });
    });
  },
} satisfies Partial<Primitives>;
