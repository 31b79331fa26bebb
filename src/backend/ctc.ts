import * as tf from "@tensorflow/tfjs-core";
import { binary } from "./elementwise";
import { differentiable } from "./gradients";
import { reshape } from "./layout";

interface CtcOptions {
  readonly blank: number;
  /** Whether a label may last for several frames. True by default. */
  readonly mergeRepeated?: boolean;
}

function logAdd(a: number, b: number): number {
  if (a === -Infinity) return b;
  return Math.max(a, b) + Math.log1p(Math.exp(-Math.abs(a - b)));
}

/** The labels with a blank before, between and after. */
function statesOf(labels: readonly number[], blank: number): number[] {
  return [blank, ...labels.flatMap((label) => [label, blank])];
}

/**
 * Row t: the log probability of entering each state at frame t, before that frame is scored.
 * The last row, one past the frames, has the total in its last state.
 */
function arrivals(
  frames: readonly Float32Array[],
  states: readonly number[],
  merge: boolean,
): Float64Array[] {
  const rows = [Float64Array.from(states, (_, s) => (s < 2 ? 0 : -Infinity))];
  for (const [t, frame] of frames.entries()) {
    const scored = rows[t].map((score, s) => score + frame[states[s]]);
    rows.push(
      scored.map((own, s) => {
        const isBlank = s % 2 === 0;
        const maySkip = !isBlank && s >= 2 && !(merge && states[s] === states[s - 2]);
        const near = logAdd(isBlank || merge ? own : -Infinity, s > 0 ? scored[s - 1] : -Infinity);
        return maySkip ? logAdd(near, scored[s - 2]) : near;
      }),
    );
  }
  return rows;
}

function logLikelihood(rows: readonly Float64Array[], stateCount: number): number {
  if (rows.length === 1) return stateCount === 1 ? 0 : -Infinity;
  return rows[rows.length - 1][stateCount - 1];
}

/** The negative log likelihood of each sequence of [B, T, C]; Infinity where no path exists. */
export function ctcLoss(
  logProbs: tf.Tensor,
  lengths: readonly number[],
  labels: readonly (readonly number[])[],
  { blank, mergeRepeated = true }: CtcOptions,
): tf.Tensor {
  const [batch, time, classes] = logProbs.shape as [number, number, number];
  if (
    logProbs.rank !== 3 ||
    lengths.length !== batch ||
    labels.length !== batch ||
    lengths.some((n) => n > time)
  ) {
    throw new RangeError(`CTC: the lengths or labels do not fit scores of [${logProbs.shape}].`);
  }
  const stray = [blank, ...labels.flat()].find((label) => !(label >= 0 && label < classes));
  if (stray !== undefined)
    throw new RangeError(`CTC: label ${stray} is not among ${classes} classes.`);

  const framesOf = (values: Float32Array, b: number): Float32Array[] =>
    Array.from({ length: lengths[b] }, (_, t) =>
      values.subarray((b * time + t) * classes, (b * time + t + 1) * classes),
    );
  const scores = logProbs.dataSync<"float32">();
  const states = labels.map((sequence) => statesOf(sequence, blank));
  const forwardRows = states.map((own, b) => arrivals(framesOf(scores, b), own, mergeRepeated));
  const totals = forwardRows.map((rows, b) => logLikelihood(rows, states[b].length));

  const gradient = (dy: tf.Tensor): tf.Tensor => {
    const slopes = new Float32Array(scores.length);
    states.forEach((own, b) => {
      if (totals[b] === -Infinity) return;
      const frames = framesOf(scores, b);
      const backwardRows = arrivals(frames.toReversed(), own.toReversed(), mergeRepeated);
      framesOf(slopes, b).forEach((slope, t) => {
        const after = backwardRows[frames.length - 1 - t];
        own.forEach((label, s) => {
          const through = forwardRows[b][t][s] + frames[t][label] + after[own.length - 1 - s];
          slope[label] -= Math.exp(through - totals[b]);
        });
      });
    });
    return binary("mul", tf.tensor(slopes, logProbs.shape), reshape(dy, [batch, 1, 1]));
  };
  return differentiable(
    [logProbs],
    () => tf.tensor(Float32Array.from(totals, (total) => -total)),
    gradient,
  );
}
