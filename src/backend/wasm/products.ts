// Matrix products are ours. The compiled kernel keeps a second copy of every right operand, reuses
// it even under another shape, and is many times slower with batch axes or a transposed operand.
import type { Primitives } from "../primitives";
import { sizeOf } from "../shapes";
import { addressOf, computeAt, withScratch } from "./heap";
import { simd } from "./simd";
import type { ProductMethod } from "./simd-products";
import { blockWidth, tileRows, tileWidth } from "./simd-tiles";
import { inParallel, threadsFor } from "./threads";

/** For few rows, packing b costs more than it saves. */
const mostStreamedRows = 16;
const mostDottedRows = 2;
/** Of a b that is read in place, so many columns keep their sums in the first-level cache. */
const streamedWidth = 1024;
/** Fewer rows are not shared out, since each share packs b anew. */
const leastSharedRows = 32;

/** Addresses of `batch` times a [m, k], b [k, n] or its transpose, and c [m, n]. */
interface Product {
  readonly a: number;
  readonly b: number;
  readonly c: number;
  readonly batch: number;
  readonly m: number;
  readonly k: number;
  readonly n: number;
  readonly transposeB: boolean;
}

/** The work of a product, in multiply-adds. Fetching an entry of b costs as much as several. */
export const workOf = (m: number, k: number, n: number): number => (m + 4) * k * n;

function methodFor({ m, n, transposeB }: Product): ProductMethod {
  if (transposeB) return m <= mostDottedRows || n < tileWidth ? "dots" : "packedTransposed";
  return m <= mostStreamedRows && n >= 16 * tileWidth ? "streamed" : "packed";
}

const roundedUp = (value: number, unit: number): number => Math.ceil(value / unit) * unit;

/** Cuts c into blocks. How it is cut changes no sum, so results do not depend on the threads. */
function multiplyInBlocks(product: Product): void {
  const { a, b, c, batch, m, k, n, transposeB } = product;
  const method = methodFor(product);
  const threads = threadsFor(batch * workOf(m, k, n));
  const shares = Math.ceil(threads / batch);
  const across = Math.ceil(n / (method === "streamed" ? streamedWidth : blockWidth));
  const mostDown = Math.ceil(m / leastSharedRows);
  const down = across < shares && mostDown >= shares ? shares : 1;
  const width = roundedUp(n / (down > 1 ? across : roundedUp(across, shares)), tileWidth);
  const height = roundedUp(m / down, tileRows);
  const [bStride, columnStep] = transposeB ? [4 * k, 4 * k] : [4 * n, 4];
  inParallel(threads, (run) => {
    for (let entry = 0; entry < batch; entry++) {
      for (let column = 0, columns; column < n; column += columns) {
        // What is left over fills no tile, and joins the last block.
        columns = n - column < width + tileWidth ? n - column : width;
        const right = b + 4 * entry * k * n + column * columnStep;
        for (let row = 0; row < m; row += height) {
          const [left, target] = [
            a + 4 * (entry * m + row) * k,
            c + 4 * ((entry * m + row) * n + column),
          ];
          run(
            simd[method],
            left,
            right,
            bStride,
            target,
            4 * n,
            Math.min(height, m - row),
            k,
            columns,
          );
        }
      }
    }
  });
}

/** A b that is narrower than a tile is transposed, so that its columns can be read as vectors. */
function multiplyNarrow(product: Product): void {
  const { b, batch, k, n } = product;
  if (n === 1) return multiplyInBlocks({ ...product, transposeB: true });
  withScratch(4 * batch * k * n, (transposed) => {
    for (let start = 0; start < 4 * batch * k * n; start += 4 * k * n)
      simd.copy(b + start, 4 * n, transposed + start, k, n, 4, 4 * k);
    multiplyInBlocks({ ...product, b: transposed, transposeB: true });
  });
}

export function multiply(product: Product): void {
  if (product.n < tileWidth && !product.transposeB) multiplyNarrow(product);
  else multiplyInBlocks(product);
}

export const products = {
  matMul(a, b, transposeB, shape) {
    const [k, n] = [a.shape[a.rank - 1], shape[shape.length - 1]];
    const batch = sizeOf(b.shape, 0, b.rank - 2);
    const m = a.size / batch / k;
    return computeAt(shape, "float32", (c) => {
      multiply({ a: addressOf(a), b: addressOf(b), c, batch, m, k, n, transposeB });
    });
  },
} satisfies Partial<Primitives>;
