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

const { add, mul } = vector;

/** a * b + c. */
export type MultiplyAdd = (a: Code, b: Code, c: Code) => Code;

/** A tile of c has up to 4 rows of 8 floats. With more sums, V8 runs out of x86's registers. */
export const tileRows = 4;
export const tileWidth = 8;
const tileBytes = 4 * tileWidth;
const halves = [0, 16];

/** A strip is a tile's columns of b, row after row. The gap keeps strips from sharing cache sets. */
export const stripBytes = (depth: number): number => (depth + 2) * tileBytes;

/** A block of b of this depth and width is packed at a time, and stays in the second-level cache. */
const blockDepth = 256;
export const blockWidth = 256;
const blockStrip = stripBytes(blockDepth);
/** What a thread needs for a block, with a tile to spare. */
export const scratchBytes = (blockWidth / tileWidth + 1) * blockStrip;

/** So many rows of b are read side by side where it is read in place. */
const streamedDepth = 4;

/** Sets `count` tiles of c, side by side, to the products of `rows` rows of a with strips of b, or `adds` those. */
const multiplyTiles =
  (rows: number, multiplyAdd: MultiplyAdd): Routine =>
  (declare, a, aStride, b, stripSize, c, cStride, depth, count, adds) => {
    const [remaining, factor, value] = [declare("int"), declare("vector"), declare("vector")];
    const lefts = upTo(rows).map(() => declare("int"));
    const tilesAtOnce = (tiles: number): Code => {
      const rights = upTo(tiles).map(() => declare("int"));
      const columns = rights.flatMap((right, tile) =>
        halves.map((half) => ({
          load: vector.load(right.value, half),
          offset: tile * tileBytes + half,
          entry: declare("vector"),
          sums: lefts.map(() => declare("vector")),
        })),
      );
      // Not unrolled: V8 would load all operands first, and run out of registers.
      const step = [
        columns.map(({ entry, load }) => entry.set(load)),
        lefts.map((left, row) => [
          factor.set(vector.loadToAllLanes(left.value)),
          columns.map(({ entry, sums }) =>
            sums[row].set(multiplyAdd(factor.value, entry.value, sums[row].value)),
          ),
          left.advance(4),
        ]),
        rights.map((right) => right.advance(tileBytes)),
      ];
      const store = (isAdded: boolean): Code =>
        upTo(rows).map((row) =>
          columns.map(({ sums, offset }) => [
            value.set(
              isAdded
                ? add(vector.load(c.plus(cStride, row), offset), sums[row].value)
                : sums[row].value,
            ),
            vector.store(c.plus(cStride, row), value.value, offset),
          ]),
        );
      return countDown(
        count,
        tiles,
        columns.map(({ sums }) => sums.map((sum) => sum.set(vector.of(0)))),
        lefts.map((left, row) => left.set(a.plus(aStride, row))),
        rights.map((right, tile) => right.set(b.plus(stripSize, tile))),
        remaining.set(depth.value),
        countDown(remaining, 1, step),
        choose(adds.value, store(true), store(false)),
        [b.advance(stripSize, tiles), c.advance(tiles * tileBytes)],
      );
    };
    // Few rows take several tiles, so that enough sums are under way.
    return rows > 2 ? [tilesAtOnce(1)] : [tilesAtOnce(4 - rows), tilesAtOnce(1)];
  };

/** As `multiplyTiles`, for `m` rows. */
function multiplyStrips(multiplyAdd: MultiplyAdd): Routine {
  const byRows = upTo(tileRows).map((index) => multiplyTiles(index + 1, multiplyAdd));
  return (_, a, aStride, b, stripSize, c, cStride, depth, count, adds, m) =>
    byRows
      .map((tiles, index) =>
        countDown(
          m,
          index + 1,
          call(tiles, a, aStride, b, stripSize, c, cStride, depth, count, adds),
          [a.advance(aStride, index + 1), c.advance(cStride, index + 1)],
        ),
      )
      .reverse();
}

/** Makes `count` strips of `depth` rows of b. */
const packRows: Routine = (declare, source, stride, target, stripSize, depth, count) => {
  const [from, to, remaining] = [declare("int"), declare("int"), declare("int")];
  // Rows that are read side by side wait for memory together.
  const rowsAtOnce = (rows: number): Code =>
    countDown(
      depth,
      rows,
      [from.set(source.value), to.set(target.value), remaining.set(count.value)],
      countDown(
        remaining,
        1,
        upTo(rows).map((row) =>
          halves.map((half) =>
            vector.store(
              to.value,
              vector.load(from.plus(stride, row), half),
              row * tileBytes + half,
            ),
          ),
        ),
        [from.advance(tileBytes), to.advance(stripSize)],
      ),
      [source.advance(stride, rows), target.advance(rows * tileBytes)],
    );
  return [rowsAtOnce(8), rowsAtOnce(1)];
};

/** As `packRows`, from the transpose of b. */
const packColumns: Routine = (declare, source, stride, target, stripSize, depth, count) => {
  const [from, to, remaining] = [declare("int"), declare("int"), declare("int")];
  const [lines, pairs] = [0, 1].map(() => upTo(4).map(() => declare("vector")));
  const mixed = (of: Local[], one: number, other: number, lanes: number[], by: number): Code =>
    vector.shuffle(
      of[one].value,
      of[other].value,
      lanes.map((lane) => lane + by),
    );
  const fourByFour = (half: number): Code => [
    lines.map((line, index) => line.set(vector.load(from.plus(stride, half / 4 + index)))),
    pairs.map((pair, index) =>
      pair.set(mixed(lines, index & 2, index | 1, [0, 4, 1, 5], 2 * (index & 1))),
    ),
    upTo(4).map((row) =>
      vector.store(
        to.value,
        mixed(pairs, row >> 1, 2 + (row >> 1), [0, 1, 4, 5], 2 * (row & 1)),
        row * tileBytes + half,
      ),
    ),
  ];
  return [
    countDown(
      count,
      1,
      [from.set(source.value), to.set(target.value), remaining.set(depth.value)],
      countDown(remaining, 4, halves.map(fourByFour), from.advance(16), to.advance(4 * tileBytes)),
      call(copyRoutines.copy, from, stride, to, tileWidth, remaining, 4, tileBytes),
      [source.advance(stride, tileWidth), target.advance(stripSize)],
    ),
  ];
};

/** Multiplies by `count` tiles' columns of b, which fit a block, a block's depth at a time. */
const multiplyBlocks =
  (strips: Routine, isTransposed: boolean): Routine =>
  (declare, a, b, bStride, c, cStride, m, k, count) => {
    const [first, depth, blocks] = [declare("int"), declare("int"), declare("int")];
    const [pack, start] = isTransposed
      ? [packColumns, b.plus(first, 4)]
      : [packRows, b.plus(first, bStride)];
    return [
      blocks.set(int.div(k.plus(blockDepth - 1), int.of(blockDepth))),
      countDown(
        blocks,
        1,
        depth.set(int.min(int.of(blockDepth), int.sub(k.value, first.value))),
        call(pack, start, bStride, threadScratch, blockStrip, depth, count),
        call(
          strips,
          a.plus(first, 4),
          int.mul(k.value, int.of(4)),
          threadScratch,
          blockStrip,
          c,
          cStride,
          depth,
          count,
          first,
          m,
        ),
        first.advance(blockDepth),
      ),
    ];
  };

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
