// The inner loops of matrix products. Addresses and strides are in bytes.
import { type Code, countDown, int, type Local, type Routine, vector } from "./assembler";

const { add, mul } = vector;

/** a * b + c. */
export type MultiplyAdd = (a: Code, b: Code, c: Code) => Code;

/** A tile of the product has up to 4 rows of 8 floats: its sums fill half of x86's registers. */
export const tileRows = 4;
export const tileWidth = 8;
const halves = [0, 16];
/** So many rows of b are read side by side where it is read in place. */
export const streamedDepth = 4;

const upTo = (count: number): number[] => Array.from({ length: count }, (_, index) => index);
const rowOf = (start: Local, stride: Local, row: number): Code =>
  int.add(start.value, int.mul(stride.value, int.of(row)));

/** Adds to `count` tiles of c, side by side, the products of `rows` rows of a with strips of b. */
const multiplyTiles =
  (rows: number, multiplyAdd: MultiplyAdd): Routine =>
  (declare, a, aStride, b, stripSize, c, cStride, depth, count) => {
    const [right, remaining] = [declare("int"), declare("int")];
    const lefts = upTo(rows).map(() => declare("int"));
    const [factor, strip] = [declare("vector"), halves.map(() => declare("vector"))];
    const sums = upTo(rows).map(() => halves.map(() => declare("vector")));
    // Not unrolled: V8 would load all operands first, and run out of registers.
    const step = [
      ...halves.map((offset, half) => strip[half].set(vector.load(right.value, offset))),
      ...sums.flatMap((own, row) => [
        factor.set(vector.loadToAllLanes(lefts[row].value)),
        ...own.map((sum, half) => sum.set(multiplyAdd(factor.value, strip[half].value, sum.value))),
      ]),
      ...lefts.map((left) => left.advance(int.of(4))),
      right.advance(int.of(4 * tileWidth)),
    ];
    const addToResult = sums.flatMap((own, row) =>
      own.map((sum, half) => {
        const [address, offset] = [rowOf(c, cStride, row), halves[half]];
        return vector.store(address, add(vector.load(address, offset), sum.value), offset);
      }),
    );
    return [
      countDown(
        count,
        1,
        ...sums.flat().map((sum) => sum.set(vector.of(0))),
        ...lefts.map((left, row) => left.set(rowOf(a, aStride, row))),
        right.set(b.value),
        remaining.set(depth.value),
        countDown(remaining, 1, ...step),
        ...addToResult,
        b.advance(stripSize.value),
        c.advance(int.of(4 * tileWidth)),
      ),
    ];
  };

/**
 * Adds to `rows` rows of c, `count` tiles wide, their products with `depth` rows of b, which is read
 * in place. The factors stay in registers.
 */
const streamRows =
  (rows: number, depth: number, multiplyAdd: MultiplyAdd): Routine =>
  (declare, a, aStride, b, c, stride, count) => {
    const factors = upTo(rows).map(() => upTo(depth).map(() => declare("vector")));
    const rights = upTo(depth).map(() => declare("int"));
    const targets = upTo(rows).map(() => declare("int"));
    const [value, sums] = [declare("vector"), upTo(rows).map(() => declare("vector"))];
    const column = (offset: number): Code[] => [
      ...rights.flatMap((right, at) => [
        value.set(vector.load(right.value, offset)),
        ...sums.map((sum, row) => {
          const pair = [factors[row][at].value, value.value] as const;
          return sum.set(at === 0 ? mul(...pair) : multiplyAdd(...pair, sum.value));
        }),
      ]),
      ...targets.map((target, row) =>
        vector.store(target.value, add(vector.load(target.value, offset), sums[row].value), offset),
      ),
    ];
    return [
      ...factors.flatMap((own, row) =>
        own.map((factor, at) => factor.set(vector.loadToAllLanes(rowOf(a, aStride, row), 4 * at))),
      ),
      ...rights.map((right, at) => right.set(rowOf(b, stride, at))),
      ...targets.map((target, row) => target.set(rowOf(c, stride, row))),
      countDown(
        count,
        1,
        ...halves.flatMap(column),
        ...[...rights, ...targets].map((address) => address.advance(int.of(4 * tileWidth))),
      ),
    ];
  };

/** Adds the products of `count` pairs of floats, a multiple of four, to as many sums. */
const addProducts =
  (multiplyAdd: MultiplyAdd): Routine =>
  (_, a, b, sums, count) => {
    const [left, right, sum] = [a, b, sums].map(({ value }) => vector.load(value));
    const advances = [a, b, sums].map((address) => address.advance(int.of(16)));
    return [
      countDown(count, 4, vector.store(sums.value, multiplyAdd(left, right, sum)), ...advances),
    ];
  };

/** Copies `depth` rows of `count` tiles' width into one contiguous strip for each tile. */
const packRows: Routine = (declare, source, stride, target, stripSize, depth, count) => {
  const [from, to, remaining] = [declare("int"), declare("int"), declare("int")];
  return [
    countDown(
      depth,
      1,
      from.set(source.value),
      to.set(target.value),
      remaining.set(count.value),
      countDown(
        remaining,
        1,
        ...halves.map((offset) => vector.store(to.value, vector.load(from.value, offset), offset)),
        from.advance(int.of(4 * tileWidth)),
        to.advance(stripSize.value),
      ),
      source.advance(stride.value),
      target.advance(int.of(4 * tileWidth)),
    ),
  ];
};

/** Makes one strip from a transposed matrix. */
const packColumns: Routine = (_, source, stride, target, depth) => {
  const column = (index: number): Code =>
    int.add(source.value, int.mul(stride.value, int.of(index)));
  const four = (first: number): Code =>
    [1, 2, 3].reduce(
      (lanes, lane) => vector.loadLane(column(first + lane), lanes, lane),
      vector.loadToAllLanes(column(first)),
    );
  return [
    countDown(
      depth,
      1,
      ...halves.map((offset) => vector.store(target.value, four(offset / 4), offset)),
      source.advance(int.of(4)),
      target.advance(int.of(4 * tileWidth)),
    ),
  ];
};

export type ProductRoutine =
  `tiles${1 | 2 | 3 | 4}` | `stream${1 | 2 | "Last"}` | "addProducts" | "packRows" | "packColumns";

export function productRoutines(multiplyAdd: MultiplyAdd): Record<ProductRoutine, Routine> {
  return {
    tiles1: multiplyTiles(1, multiplyAdd),
    tiles2: multiplyTiles(2, multiplyAdd),
    tiles3: multiplyTiles(3, multiplyAdd),
    tiles4: multiplyTiles(4, multiplyAdd),
    stream1: streamRows(1, streamedDepth, multiplyAdd),
    stream2: streamRows(2, streamedDepth, multiplyAdd),
    streamLast: streamRows(1, 1, multiplyAdd),
    addProducts: addProducts(multiplyAdd),
    packRows,
    packColumns,
  };
}
