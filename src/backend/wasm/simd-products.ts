// The loops of matrix products: c [m, n] = a [m, k] times b. Addresses and strides are in bytes.
import {
  call,
  choose,
  type Code,
  countDown,
  int,
  type Local,
  type Routine,
  threadScratch,
  upTo,
  vector,
} from "./assembler";
import { copyRoutines } from "./simd-copies";
import {
  halves,
  type MultiplyAdd,
  multiplyBlocks,
  multiplyStrips,
  packRows,
  tileBytes,
  tileWidth,
} from "./simd-tiles";

const { add, mul } = vector;

/** So many rows of b are read side by side where it is read in place. */
const streamedDepth = 4;

/** Adds to `rows` rows of c, `count` tiles wide, their products with `depth` rows of b. The factors stay in registers. */
const streamRows =
  (rows: number, depth: number, multiplyAdd: MultiplyAdd): Routine =>
  (declare, a, aStride, b, bStride, c, cStride, count) => {
    const factors = upTo(rows).map(() => upTo(depth).map(() => declare("vector")));
    const rights = upTo(depth).map(() => declare("int"));
    const targets = upTo(rows).map(() => declare("int"));
    const [value, sums] = [declare("vector"), upTo(rows).map(() => declare("vector"))];
    const column = (offset: number): Code => [
      rights.map((right, at) => [
        value.set(vector.load(right.value, offset)),
        sums.map((sum, row) => {
          const pair = [factors[row][at].value, value.value] as const;
          return sum.set(at === 0 ? mul(...pair) : multiplyAdd(...pair, sum.value));
        }),
      ]),
      targets.map((target, row) =>
        vector.store(target.value, add(vector.load(target.value, offset), sums[row].value), offset),
      ),
    ];
    return [
      factors.map((own, row) =>
        own.map((factor, at) => factor.set(vector.loadToAllLanes(a.plus(aStride, row), 4 * at))),
      ),
      rights.map((right, at) => right.set(b.plus(bStride, at))),
      targets.map((target, row) => target.set(c.plus(cStride, row))),
      countDown(
        count,
        1,
        halves.map(column),
        [...rights, ...targets].map((address) => address.advance(tileBytes)),
      ),
    ];
  };

/** Multiplies by `count` tiles' columns of b, which is read in place, once, from top to bottom. */
const multiplyStreaming =
  (multiplyAdd: MultiplyAdd): Routine =>
  (declare, a, b, bStride, c, cStride, m, k, count) => {
    const [aStride, left, target, remaining] = upTo(4).map(() => declare("int"));
    const pass = (depth: number, rowCounts: number[]): Code =>
      countDown(
        k,
        depth,
        [left.set(a.value), target.set(c.value), remaining.set(m.value)],
        rowCounts.map((rows) =>
          countDown(
            remaining,
            rows,
            call(
              streamRows(rows, depth, multiplyAdd),
              left,
              aStride,
              b,
              bStride,
              target,
              cStride,
              count,
            ),
            [left.advance(aStride, rows), target.advance(cStride, rows)],
          ),
        ),
        [a.advance(4 * depth), b.advance(bStride, depth)],
      );
    return [
      aStride.set(int.mul(k.value, int.of(4))),
      int.store(threadScratch, int.of(0)),
      call(
        copyRoutines.copy,
        threadScratch,
        0,
        c,
        int.mul(count.value, int.of(tileWidth)),
        m,
        0,
        cStride,
      ),
      pass(streamedDepth, [2, 1]),
      pass(1, [1]),
    ];
  };

/** Takes `n` columns, at least a tile's, for a routine that takes tiles. The last may overlap the one before. */
const byTiles =
  (multiply: Routine, isTransposed: boolean): Routine =>
  (declare, a, b, bStride, c, cStride, m, k, n) => {
    const last = declare("int");
    return [
      call(multiply, a, b, bStride, c, cStride, m, k, int.div(n.value, int.of(tileWidth))),
      last.set(n.plus(-tileWidth)),
      choose(
        int.and(n.value, int.of(tileWidth - 1)),
        call(
          multiply,
          a,
          b.plus(last, isTransposed ? bStride : 4),
          bStride,
          c.plus(last, 4),
          cStride,
          m,
          k,
          1,
        ),
      ),
    ];
  };

/** Multiplies by the transpose of b [n, k], one sum at a time. */
const multiplyByDots =
  (multiplyAdd: MultiplyAdd): Routine =>
  (declare, a, b, bStride, c, cStride, m, k, n) => {
    const [left, right, column, columns, remaining] = upTo(5).map(() => declare("int"));
    const sums = upTo(4).map(() => declare("vector"));
    const [total] = sums;
    const pass = (
      floats: number,
      used: Local[],
      load: (address: Code, offset: number) => Code,
    ): Code =>
      countDown(
        remaining,
        floats,
        used.map((sum, at) =>
          sum.set(multiplyAdd(load(left.value, 16 * at), load(right.value, 16 * at), sum.value)),
        ),
        [left.advance(4 * floats), right.advance(4 * floats)],
      );
    const fold = (lanes: number[]): Code =>
      total.set(add(total.value, vector.shuffle(total.value, total.value, lanes)));
    const dot = [
      [left.set(a.value), right.set(b.plus(column, bStride)), remaining.set(k.value)],
      sums.map((sum) => sum.set(vector.of(0))),
      pass(16, sums, vector.load),
      pass(4, [sums[1]], vector.load),
      pass(1, [total], (address) => vector.loadOne(address)),
      sums.slice(1).map((sum) => total.set(add(total.value, sum.value))),
      [fold([2, 3, 0, 1]), fold([1, 0, 3, 2])],
      vector.storeFirstLane(c.plus(column, 4), total.value),
    ];
    return [
      countDown(
        m,
        1,
        [column.set(int.of(0)), columns.set(n.value)],
        countDown(columns, 1, dot, column.advance(1)),
        [a.advance(k, 4), c.advance(cStride)],
      ),
    ];
  };

/** Adds the products of `count` pairs of floats, a multiple of four, to as many sums. */
const addProducts =
  (multiplyAdd: MultiplyAdd): Routine =>
  (_, a, b, sums, count) => {
    const [left, right, sum] = [a, b, sums].map(({ value }) => vector.load(value));
    const advances = [a, b, sums].map((address) => address.advance(16));
    return [countDown(count, 4, vector.store(sums.value, multiplyAdd(left, right, sum)), advances)];
  };

/** These take (a, b, bStride, c, cStride, m, k, n), and set c. */
export type ProductMethod = "packed" | "packedTransposed" | "streamed" | "dots";
export type ProductRoutine = ProductMethod | "strips" | "packRows" | "addProducts";

export function productRoutines(multiplyAdd: MultiplyAdd): Record<ProductRoutine, Routine> {
  const strips = multiplyStrips(multiplyAdd);
  return {
    packed: byTiles(multiplyBlocks(strips, false), false),
    packedTransposed: byTiles(multiplyBlocks(strips, true), true),
    streamed: byTiles(multiplyStreaming(multiplyAdd), false),
    dots: multiplyByDots(multiplyAdd),
    strips,
    packRows,
    addProducts: addProducts(multiplyAdd),
  };
}
