import { seluAlpha, seluScale } from "../elementwise";
import type { PrimitiveBinary, Primitives, PrimitiveUnary } from "../primitives";
import { broadcastWalk, type Walk } from "../shapes";
import type { Compiled } from "./assembler";
import { addressOf, compute, computeAt, runCompiled, view } from "./heap";
import { simd } from "./simd";
import { binaryRoutines, unaryRoutines } from "./simd-elementwise";
import type { scalarRoutines } from "./simd-scalars";
import { inParts } from "./threads";
import { forEachPlane, forEachRow, lastAxis, rowAxis } from "./walk";

function floorMod(a: number, b: number): number {
  const rest = a % b;
  return rest !== 0 && rest < 0 !== b < 0 ? rest + b : rest;
}

function roundHalfToEven(x: number): number {
  return Math.abs(x % 1) === 0.5 ? 2 * Math.round(x / 2) : Math.round(x);
}

type BinaryFunction = (a: number, b: number) => number;

/** What has no compiled routine. */
const binaryFunctions: Partial<Record<PrimitiveBinary, BinaryFunction>> = {
  floorDiv: (a, b) => Math.floor(Math.fround(a / b)),
  mod: floorMod,
  pow: (a, b) => (a === 1 ? 1 : a ** b),
  maximum: Math.max,
  minimum: Math.min,
};

const floorDivIntegers: BinaryFunction = (a, b) => Math.floor(a / b);

/** A name is that of a compiled kernel, which only floats reach. For floats, `unaryRoutines` come first. */
const unaryFunctions: Record<PrimitiveUnary, string | ((x: number) => number)> = {
  relu: (x) => (x < 0 ? 0 : x),
  relu6: (x) => (x < 0 ? 0 : x > 6 ? 6 : x),
  elu: (x) => (x < 0 ? Math.expm1(x) : x),
  selu: (x) => seluScale * (x < 0 ? seluAlpha * Math.expm1(x) : x),
  softplus: (x) => Math.max(x, 0) + Math.log1p(Math.exp(-Math.abs(x))),
  softsign: (x) => x / (1 + Math.abs(x)),
  sigmoid: (x) => 1 / (1 + Math.exp(-x)),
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

/** What an entry costs, in the multiply-adds of a product. */
const workFor = { unary: 12, binary: 4 };

function combine(routine: Compiled, a: number, b: number, out: number, walk: Walk): void {
  const [length, stepA, stepB] = lastAxis(walk);
  if (walk.shape.length === 1) {
    return inParts(length, workFor.binary * length, (run, start, count) =>
      run(
        routine,
        a + 4 * start * stepA,
        4 * stepA,
        b + 4 * start * stepB,
        4 * stepB,
        out + 4 * start,
        count,
        1,
        0,
        0,
      ),
    );
  }
  const [rows, strideA, strideB] = rowAxis(walk);
  forEachPlane(walk, (to, from) =>
    inParts(rows, workFor.binary * rows * length, (run, row, count) => {
      const [left, right] = [a + 4 * (from[0] + row * strideA), b + 4 * (from[1] + row * strideB)];
      const target = out + 4 * (to + row * length);
      run(
        routine,
        left,
        4 * stepA,
        right,
        4 * stepB,
        target,
        length,
        count,
        4 * strideA,
        4 * strideB,
      );
    }),
  );
}

export const elementwise = {
  unary(op, x, dtype) {
    if (dtype === "float32" && op in unaryRoutines) {
      const [routine, source] = [simd[op as keyof typeof unaryRoutines], addressOf(x)];
      return computeAt(x.shape, dtype, (out) =>
        inParts(x.size, workFor.unary * x.size, (run, start, count) =>
          run(routine, source + 4 * start, out + 4 * start, count),
        ),
      );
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
    if (dtype === "float32" && op in binaryRoutines) {
      const routine = simd[op as keyof typeof binaryRoutines];
      return computeAt(shape, dtype, (out) =>
        combine(routine, addressOf(a), addressOf(b), out, walk),
      );
    }
    const [length, stepA, stepB] = lastAxis(walk);
    const pairwise = simd[`${a.dtype} ${op}` as keyof typeof scalarRoutines];
    if (pairwise) {
      const [left, right] = [addressOf(a), addressOf(b)];
      const [bytes, resultBytes] = [a.dtype === "bool" ? 1 : 4, dtype === "bool" ? 1 : 4];
      return computeAt(shape, dtype, (out) =>
        forEachRow(walk, (to, from) =>
          pairwise(
            left + bytes * from[0],
            bytes * stepA,
            right + bytes * from[1],
            bytes * stepB,
            out + resultBytes * to,
            length,
          ),
        ),
      );
    }
    const apply =
      dtype === "int32" && op === "floorDiv"
        ? floorDivIntegers
        : (binaryFunctions[op] as BinaryFunction);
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
    if (a.dtype !== "bool") {
      const [flags, left, right] = [addressOf(condition), addressOf(a), addressOf(b)];
      return computeAt(shape, a.dtype, (out) =>
        forEachRow(walk, (to, from) =>
          simd.select(
            flags + from[0],
            step,
            left + 4 * from[1],
            4 * stepA,
            right + 4 * from[2],
            4 * stepB,
            out + 4 * to,
            length,
          ),
        ),
      );
    }
    return compute(shape, a.dtype, (out) => {
      const [flags, left, right] = [view(condition), view(a), view(b)];
      forEachRow(walk, (to, [from, fromA, fromB]) => {
        for (let i = 0; i < length; i++)
          out[to + i] = flags[from + i * step] ? left[fromA + i * stepA] : right[fromB + i * stepB];
      });
    });
  },
} satisfies Partial<Primitives>;
