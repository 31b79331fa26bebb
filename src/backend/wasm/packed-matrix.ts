// A right operand that is packed once, for the many products of a recurrence.
import type * as tf from "@tensorflow/tfjs-core";
import { addressOf, blank, floatHeap } from "./heap";
import { workOf } from "./products";
import { simd } from "./simd";
import { stripBytes, tileWidth } from "./simd-tiles";
import { inParallel, threadsFor } from "./threads";

/** The strips of one task stay in the second-level cache while all rows pass over them. */
const taskBytes = 2 ** 17;
/** One or two rows take three or two strips at a time. */
const taskUnit = 6;

/** To be made inside `tf.tidy`, which frees its memory. */
export class PackedMatrix {
  /** The address of the last product, and the bytes from one of its rows to the next. */
  readonly product: number;
  readonly stride: number;
  private readonly strips: number;
  private readonly depth: number;
  private readonly tiles: number;
  private isBackwards = false;

  constructor(
    matrix: tf.Tensor,
    private readonly rows: number,
  ) {
    const [depth, width] = matrix.shape;
    const [stripSize, whole] = [stripBytes(depth), Math.floor(width / tileWidth)];
    this.depth = depth;
    this.tiles = Math.ceil(width / tileWidth);
    this.stride = 4 * this.tiles * tileWidth;
    this.product = addressOf(blank([rows, this.stride / 4], "float32"));
    this.strips = addressOf(blank([this.tiles, stripSize / 4], "float32"));
    simd.packRows(addressOf(matrix), 4 * width, this.strips, stripSize, depth, whole);
    if (whole === this.tiles) return;
    const [last, columns] = [
      this.strips + whole * stripSize,
      addressOf(matrix) + 4 * whole * tileWidth,
    ];
    floatHeap().fill(0, last / 4, (last + stripSize) / 4);
    simd.copy(columns, 4, last, width % tileWidth, depth, 4 * width, 4 * tileWidth);
  }

  /** Multiplies the rows at `left` by the matrix. */
  multiply(left: number): void {
    const { rows, depth, tiles, strips, product, stride } = this;
    const stripSize = stripBytes(depth);
    const perTask = taskUnit * Math.ceil(taskBytes / stripSize / taskUnit);
    if (tiles <= perTask)
      return simd.strips(
        left,
        4 * depth,
        strips,
        stripSize,
        product,
        stride,
        depth,
        tiles,
        0,
        rows,
      );
    const tasks = Math.ceil(tiles / perTask);
    const threads = Math.min(tasks, threadsFor(workOf(rows, depth, tiles * tileWidth)));
    // Each thread goes back and forth over its share, and so starts on what its cache still holds.
    this.isBackwards = !this.isBackwards;
    inParallel(threads, (run) => {
      for (let thread = 0, start = 0; thread < threads; thread++) {
        const end = Math.ceil((tasks * (thread + 1)) / threads);
        for (let task = start; task < end; task++) {
          const tile = perTask * (this.isBackwards ? start + end - 1 - task : task);
          const [right, target] = [strips + tile * stripSize, product + 4 * tile * tileWidth];
          run(
            simd.strips,
            left,
            4 * depth,
            right,
            stripSize,
            target,
            stride,
            depth,
            Math.min(perTask, tiles - tile),
            0,
            rows,
          );
        }
        start = end;
      }
    });
  }
}
