// Products by a packed copy of b, a tile of c at a time. Addresses and strides are in bytes.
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

const { add } = vector;

/** a * b + c. */
export type MultiplyAdd = (a: Code, b: Code, c: Code) => Code;

/** A tile of c has up to 4 rows of 8 floats. With more sums, V8 runs out of x86's registers. */
export const tileRows = 4;
export const tileWidth = 8;
export const tileBytes = 4 * tileWidth;
export const halves = [0, 16];

/** A strip is a tile's columns of b, row after row. The gap keeps strips from sharing cache sets. */
export const stripBytes = (depth: number): number => (depth + 2) * tileBytes;

/** A block of b of this depth and width is packed at a time, and stays in the second-level cache. */
const blockDepth = 256;
export const blockWidth = 256;
const blockStrip = stripBytes(blockDepth);
/** What a thread needs for a block. */
export const scratchBytes = (blockWidth / tileWidth) * blockStrip;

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
export function multiplyStrips(multiplyAdd: MultiplyAdd): Routine {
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
export const packRows: Routine = (declare, source, stride, target, stripSize, depth, count) => {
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
export const multiplyBlocks =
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
