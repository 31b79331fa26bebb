// Recurrent cells over whole sequences. A step works on addresses alone, and makes no tensor.
import * as tf from "@tensorflow/tfjs-core";
import { filled } from "../layout";
import type { CellWalk, Primitives } from "../primitives";
import type { Compiled } from "./assembler";
import { addressOf, blank, view } from "./heap";
import { PackedMatrix } from "./packed-matrix";
import { simd } from "./simd";

/** On `count` floats at each address. */
function combine(routine: Compiled, a: number, b: number, target: number, count: number): void {
  routine(a, 4, b, 4, target, count, 1, 0, 0);
}

function withScalar(
  routine: Compiled,
  a: number,
  scalar: number,
  target: number,
  count: number,
): void {
  routine(a, 4, scalar, 0, target, count, 1, 0, 0);
}

const copy = (source: number, target: number, count: number): void =>
  simd.copy(source, 4, target, count, 1, 0, 0);
const scalar = (value: number): number => addressOf(filled([], value));
const room = (count: number): number => addressOf(blank([count], "float32"));

function copyOf(x: tf.Tensor): tf.Tensor {
  const result = blank(x.shape, x.dtype);
  copy(addressOf(x), addressOf(result), x.size);
  return result;
}

/** Takes one sequence's frame, given the addresses of its input and of its output. */
type RowStep = (row: number, input: number, output: number) => void;

/**
 * Gives the outputs, of `size` floats. Each stage runs for all sequences that have the frame, after
 * the product that it needs.
 */
function walkFrames(
  { inputs, mask, direction }: CellWalk,
  size: number,
  stages: readonly { readonly prepare: () => void; readonly step: RowStep }[],
): tf.Tensor {
  const [frames, rows, width] = inputs.shape;
  const outputs = blank([frames, rows, size], "float32");
  const [source, target] = [addressOf(inputs), addressOf(outputs)];
  const isInside = mask && view(mask).slice();
  if (mask) view(outputs).fill(0);
  for (let count = 0; count < frames; count++) {
    const first = rows * (direction === 1 ? count : frames - 1 - count);
    for (const { prepare, step } of stages) {
      prepare();
      for (let row = 0, at = first; row < rows; row++, at++)
        if (!isInside || isInside[at]) step(row, source + 4 * at * width, target + 4 * at * size);
    }
  }
  return outputs;
}

/** Gives a function that moves a state to its next value, but for the share `rate` of the way. */
function keeping(rate: number, size: number): (state: number, next: number) => void {
  if (rate === 0) return (state, next) => copy(next, state, size);
  const [share, change] = [scalar(1 - rate), room(size)];
  return (state, next) => {
    combine(simd.sub, next, state, change, size);
    withScalar(simd.mul, change, share, change, size);
    combine(simd.add, state, change, state, size);
  };
}

export const cells = {
  lstm: (walk, { peepholes, cellClip, projection, zoneout }) =>
    tf.tidy(() => {
      const [h, c] = walk.state.map(copyOf);
      const [[rows, outSize], [, size]] = [h.shape, c.shape];
      const [hs, cs, bytes] = [addressOf(h), addressOf(c), 4 * size];
      const recurrent = new PackedMatrix(walk.recWeight, rows);
      const projecting = projection && new PackedMatrix(projection, rows);
      const [cell, spare] = [room(size), room(size)];
      const shown = addressOf(filled([rows, size], 0));
      const limits = cellClip ? [scalar(cellClip), scalar(-cellClip)] : undefined;
      const diagonals = peepholes?.map(addressOf);
      const [keepCell, keepOutput] = [
        keeping(zoneout?.cell ?? 0, size),
        keeping(zoneout?.output ?? 0, outSize),
      ];

      const open = (gate: number, which: number, seen: number): void => {
        if (diagonals) {
          combine(simd.mul, seen, diagonals[which], spare, size);
          combine(simd.add, gate, spare, gate, size);
        }
        simd.sigmoid(gate, gate, size);
      };
      const advance = (row: number, input: number, target: number): void => {
        const [old, gates] = [cs + row * bytes, recurrent.product + row * recurrent.stride];
        const [forget, candidate, output] = [gates + bytes, gates + 2 * bytes, gates + 3 * bytes];
        combine(simd.add, input, gates, gates, 4 * size);
        open(gates, 0, old);
        open(forget, 1, old);
        simd.tanh(candidate, candidate, size);
        combine(simd.mul, forget, old, cell, size);
        combine(simd.mul, gates, candidate, candidate, size);
        combine(simd.add, cell, candidate, cell, size);
        if (limits) {
          withScalar(simd.minimum, cell, limits[0], cell, size);
          withScalar(simd.maximum, cell, limits[1], cell, size);
        }
        open(output, 2, cell);
        simd.tanh(cell, spare, size);
        combine(simd.mul, output, spare, target, size);
        keepCell(old, cell);
      };
      const emit = (row: number, value: number, output: number): void => {
        const state = hs + 4 * row * outSize;
        keepOutput(state, value);
        copy(zoneout?.inOutput ? state : value, output, outSize);
      };
      const outputs = walkFrames(walk, outSize, [
        {
          prepare: () => recurrent.multiply(hs),
          step: (row, input) => advance(row, input, shown + row * bytes),
        },
        {
          prepare: () => projecting?.multiply(shown),
          step: (row, _, output) =>
            emit(
              row,
              projecting ? projecting.product + row * projecting.stride : shown + row * bytes,
              output,
            ),
        },
      ]);
      return [outputs, h, c];
    }),

  gru: (walk, candidateWeight) =>
    tf.tidy(() => {
      const h = copyOf(walk.state[0]);
      const [rows, size] = h.shape;
      const [hs, recalled, bytes] = [addressOf(h), addressOf(filled(h.shape, 0)), 4 * size];
      const [gating, proposing] = [walk.recWeight, candidateWeight].map(
        (matrix) => new PackedMatrix(matrix, rows),
      );
      const reset: RowStep = (row, input) => {
        const gates = gating.product + row * gating.stride;
        combine(simd.add, input, gates, gates, 2 * size);
        simd.sigmoid(gates, gates, 2 * size);
        combine(simd.mul, gates, hs + row * bytes, recalled + row * bytes, size);
      };
      const update: RowStep = (row, input, output) => {
        const [state, candidate] = [hs + row * bytes, proposing.product + row * proposing.stride];
        combine(simd.add, input + 2 * bytes, candidate, candidate, size);
        simd.tanh(candidate, candidate, size);
        combine(simd.sub, state, candidate, state, size);
        combine(simd.mul, state, gating.product + row * gating.stride + bytes, state, size);
        combine(simd.add, candidate, state, state, size);
        copy(state, output, size);
      };
      const outputs = walkFrames(walk, size, [
        { prepare: () => gating.multiply(hs), step: reset },
        { prepare: () => proposing.multiply(recalled), step: update },
      ]);
      return [outputs, h];
    }),
} satisfies Partial<Primitives>;
