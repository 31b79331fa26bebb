// Matrix products are ours. The compiled kernel keeps a second copy of every right operand, reuses
// it even under another shape, and is many times slower with batch axes or a transposed operand.
import type { Primitives } from "../primitives";
import { sizeOf } from "../shapes";
import { convolveChannels } from "./depthwise";
import { addressOf, compute, floatHeap, runCompiled, withScratch } from "./heap";
import { simd } from "./simd";
import { streamedDepth, tileRows, tileWidth } from "./simd-products";

/** A block of b of this depth and width is packed at a time, and stays in the second-level cache. */
const blockDepth = 256;
const blockTiles = 32;
/** For few rows, packing costs more than it saves; b is then read in place. */
const mostStreamedRows = 32;
const narrowestStreamed = 256;
const tileBytes = 4 * tileWidth;

/** Addresses of a [m, k], b [k, n] or its transpose, and c [m, n]. */
interface Product {
  readonly a: number;
  readonly b: number;
  readonly c: number;
  readonly m: number;
  readonly k: number;
  readonly n: number;
  readonly transposeB: boolean;
}

/** Adds the product of a's columns from `first` on with `count` packed strips to the rows at `c`. */
function addBlock(
  { a, m, k }: Product,
  first: number,
  depth: number,
  strips: number,
  c: number,
  cStride: number,
  count: number,
): void {
  const byRows = [simd.tiles1, simd.tiles2, simd.tiles3, simd.tiles4];
  for (let row = 0; row < m; row += tileRows) {
    const tiles = byRows[Math.min(tileRows, m - row) - 1];
    tiles(
      a + 4 * (row * k + first),
      4 * k,
      strips,
      stripBytes(depth),
      c + row * cStride,
      cStride,
      depth,
      count,
    );
  }
}

/** Reads b once, from its start to its end. */
function streamWholeTiles({ a, b, c, m, k, n }: Product): void {
  const tileCount = Math.floor(n / tileWidth);
  for (let first = 0; first < k;) {
    const isLast = first + streamedDepth > k;
    for (let row = 0; row < m;) {
      const rows = isLast ? 1 : Math.min(2, m - row);
      const stream = isLast ? simd.streamLast : rows === 1 ? simd.stream1 : simd.stream2;
      stream(
        a + 4 * (row * k + first),
        4 * k,
        b + 4 * first * n,
        c + 4 * row * n,
        4 * n,
        tileCount,
      );
      row += rows;
    }
    first += isLast ? 1 : streamedDepth;
  }
}

function multiplyWholeTiles(product: Product, packed: number): void {
  const { b, c, m, k, n, transposeB } = product;
  if (m <= mostStreamedRows && !transposeB && n >= narrowestStreamed)
    return streamWholeTiles(product);
  const tileCount = Math.floor(n / tileWidth);
  for (let tile = 0; tile < tileCount; tile += blockTiles) {
    const [count, column] = [Math.min(blockTiles, tileCount - tile), tile * tileWidth];
    for (let first = 0; first < k; first += blockDepth) {
      const depth = Math.min(blockDepth, k - first);
      const stripSize = stripBytes(depth);
      if (!transposeB)
        simd.packRows(b + 4 * (first * n + column), 4 * n, packed, stripSize, depth, count);
      for (let i = 0; transposeB && i < count; i++) {
        simd.packColumns(
          b + 4 * ((column + i * tileWidth) * k + first),
          4 * k,
          packed + i * stripSize,
          depth,
        );
      }
      addBlock(product, first, depth, packed, c + 4 * column, 4 * n, count);
    }
  }
}

/** The gap keeps the strips from falling into the same cache sets. */
const stripBytes = (depth: number): number => (depth + 2) * tileBytes;

/** The columns that fill no tile are padded to one, and their sums copied to c. */
function multiplyLastColumns(product: Product, packed: number, sums: number): void {
  const { b, c, m, k, n, transposeB } = product;
  const width = n % tileWidth;
  const heap = floatHeap();
  const [rowStep, columnStep] = transposeB ? [1, k] : [n, 1];
  const [source, strip, target] = [b / 4 + (n - width) * columnStep, packed / 4, c / 4 + n - width];
  heap.fill(0, sums / 4, sums / 4 + m * tileWidth);
  heap.fill(0, strip, strip + Math.min(k, blockDepth) * tileWidth);
  for (let first = 0; first < k; first += blockDepth) {
    const depth = Math.min(blockDepth, k - first);
    for (let row = 0; row < depth; row++) {
      for (let i = 0; i < width; i++)
        heap[strip + row * tileWidth + i] = heap[source + (first + row) * rowStep + i * columnStep];
    }
    addBlock(product, first, depth, packed, sums, tileBytes, 1);
  }
  for (let row = 0; row < m; row++) {
    for (let i = 0; i < width; i++)
      heap[target + row * n + i] = heap[sums / 4 + row * tileWidth + i];
  }
}

export const products = {
  matMul(a, b, transposeB, shape) {
    const [k, n] = [a.shape[a.rank - 1], shape[shape.length - 1]];
    const batch = sizeOf(b.shape, 0, b.rank - 2);
    const m = a.size / batch / k;
    const packedBytes = blockTiles * stripBytes(blockDepth);
    return withScratch(packedBytes + m * tileBytes, (packed) =>
      compute(shape, "float32", (out) => {
        out.fill(0);
        const [left, right, result] = [addressOf(a), addressOf(b), out.byteOffset];
        for (let i = 0; i < batch; i++) {
          const product = {
            a: left + 4 * i * m * k,
            b: right + 4 * i * k * n,
            c: result + 4 * i * m * n,
            m,
            k,
            n,
            transposeB,
          };
          if (n >= tileWidth) multiplyWholeTiles(product, packed);
          if (n % tileWidth > 0) multiplyLastColumns(product, packed, packed + packedBytes);
        }
      }),
    );
  },

  conv2d(x, filter, options, shape) {
    const { strides, dilations, padding, depthwise } = options;
    if (depthwise && filter.shape[3] === 1 && shape[3] % 4 === 0)
      return convolveChannels(x, filter, options, shape);
    // The kernel does not notice when its copy of the filter or its table of addresses finds no room.
    const table = sizeOf(shape, 0, 3) * sizeOf(filter.shape, 0, 2);
    withScratch(4 * (sizeOf(shape) + 2 * filter.size + table), () => {});
    const attributes = {
      strides,
      dilations,
      pad: [[0, 0], ...padding, [0, 0]],
      dataFormat: "NHWC",
    };
    return runCompiled(
      depthwise ? "DepthwiseConv2dNative" : "Conv2D",
      { x, filter },
      shape,
      attributes,
    );
  },
} satisfies Partial<Primitives>;
