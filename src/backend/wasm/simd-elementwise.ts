// The inner loops of elementwise functions. Addresses, steps and strides are in bytes.
import { choose, type Code, countDown, type Declare, int, type Routine, vector } from "./assembler";

const { add, sub, mul, div } = vector;

/** Applies a formula to `count` floats. Source and target may be the same. */
const mapping =
  (formula: (x: Code, keep: (value: Code) => Code) => Code): Routine =>
  (declare: Declare, source, target, count) => {
    const statements: Code[] = [];
    const keep = (value: Code): Code => {
      const local = declare("vector");
      statements.push(local.set(value));
      return local.value;
    };
    const x = declare("vector");
    const y = formula(x.value, keep);
    const pass = (
      lanes: number,
      load: (address: Code) => Code,
      store: (address: Code, value: Code) => Code,
    ): Code =>
      countDown(
        count,
        lanes,
        x.set(load(source.value)),
        ...statements,
        store(target.value, y),
        source.advance(4 * lanes),
        target.advance(4 * lanes),
      );
    return [
      pass(4, vector.load, vector.store),
      pass(1, vector.loadToAllLanes, vector.storeFirstLane),
    ];
  };

/**
 * Combines `rows` rows of `count` pairs of floats. A step is 4, or 0 for an operand that repeats the
 * row's first value; a stride leads to the next row.
 */
const combining =
  (formula: (a: Code, b: Code) => Code): Routine =>
  (declare, a, aStep, b, bStep, target, count, rows, aStride, bStride) => {
    const [left, right, remaining] = [declare("int"), declare("int"), declare("int")];
    const pass = (
      lanes: number,
      operands: [Code, Code],
      store: (address: Code, value: Code) => Code = vector.store,
    ): Code =>
      countDown(
        remaining,
        lanes,
        store(target.value, formula(...operands)),
        left.advance(aStep, lanes),
        right.advance(bStep, lanes),
        target.advance(4 * lanes),
      );
    const [runA, runB] = [left, right].map(({ value }) => vector.load(value));
    const [oneA, oneB] = [left, right].map(({ value }) => vector.loadToAllLanes(value));
    return [
      countDown(
        rows,
        1,
        [left.set(a.value), right.set(b.value), remaining.set(count.value)],
        choose(
          aStep.value,
          choose(bStep.value, pass(4, [runA, runB]), pass(4, [runA, oneB])),
          choose(bStep.value, pass(4, [oneA, runB])),
        ),
        pass(1, [oneA, oneB], vector.storeFirstLane),
        [a.advance(aStride), b.advance(bStride)],
      ),
    ];
  };

/** Below this, exp(x) is about to be denormal, and is taken as 0, as TensorFlow does. */
const underflow = -86.9;

/** Splits exp(x) into 2 * halfScale * (1 + rest), where the scale is a power of two. */
function splitExp(unbounded: Code, keep: (value: Code) => Code): { halfScale: Code; rest: Code } {
  const x = keep(vector.atMost(vector.atLeast(unbounded, vector.of(underflow)), vector.of(89)));
  // Adding this rounds to an integer, and leaves the exponent of halfScale in the low bits.
  const rounder = vector.of(1.5 * 2 ** 23 + 126);
  const shifted = keep(add(mul(x, vector.of(Math.LOG2E)), rounder));
  const power = keep(sub(shifted, rounder));
  // The first part of ln 2 has few enough bits for its product to be exact.
  const ln2Head = 355 / 512;
  const r = keep(
    sub(sub(x, mul(power, vector.of(ln2Head))), mul(power, vector.of(Math.LN2 - ln2Head))),
  );
  const series = [720, 120, 24, 6, 2, 1].reduce(
    (tail, factorial) => add(mul(tail, r), vector.of(1 / factorial)),
    vector.of(1 / 5040),
  );
  return { halfScale: keep(vector.shiftBitsLeft(shifted, int.of(23))), rest: mul(series, r) };
}

function exp(x: Code, keep: (value: Code) => Code): Code {
  const { halfScale, rest } = splitExp(x, keep);
  const value = mul(mul(add(rest, vector.of(1)), vector.of(2)), halfScale);
  return vector.andNot(value, vector.less(x, vector.of(underflow)));
}

export const binaryRoutines = {
  add: combining(add),
  sub: combining(sub),
  mul: combining(mul),
  div: combining(div),
  maximum: combining(vector.max),
  minimum: combining(vector.min),
};

export const unaryRoutines = {
  relu: mapping((x) => vector.atLeast(x, vector.of(0))),
  relu6: mapping((x) => vector.atMost(vector.atLeast(x, vector.of(0)), vector.of(6))),
  abs: mapping((x) => vector.abs(x)),
  neg: mapping((x) => vector.neg(x)),
  sqrt: mapping((x) => vector.sqrt(x)),
  square: mapping((x) => mul(x, x)),
  rsqrt: mapping((x) => div(vector.of(1), vector.sqrt(x))),
  exp: mapping(exp),
  sigmoid: mapping((x, keep) =>
    div(vector.of(1), add(exp(keep(vector.neg(x)), keep), vector.of(1))),
  ),
  tanh: mapping((x, keep) => {
    // Through exp(-2|x|) - 1, which keeps its digits near 0.
    const { halfScale, rest } = splitExp(
      vector.atLeast(mul(vector.abs(x), vector.of(-2)), vector.of(-40)),
      keep,
    );
    const scale = keep(add(halfScale, halfScale));
    const expm1 = keep(add(mul(scale, rest), sub(scale, vector.of(1))));
    return vector.xor(
      vector.abs(div(expm1, add(expm1, vector.of(2)))),
      vector.and(x, vector.of(-0)),
    );
  }),
};
