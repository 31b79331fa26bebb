// Paths through the frames of one sequence that spell its labels, with blanks between them.

export interface Topology {
  readonly blank: number;
  /** Whether a label may last for several frames. */
  readonly mergeRepeated: boolean;
}

type Frames = readonly ArrayLike<number>[];

function statesOf(labels: readonly number[], blank: number): number[] {
  return [blank, ...labels.flatMap((label) => [label, blank])];
}

/** The states that a path can be in one frame before it is in `state`. */
function origins(states: readonly number[], state: number, mergeRepeated: boolean): number[] {
  const isBlank = state % 2 === 0;
  const skipsBlank = !isBlank && !(mergeRepeated && states[state] === states[state - 2]);
  const steps = [...(isBlank || mergeRepeated ? [0] : []), 1, ...(skipsBlank ? [2] : [])];
  return steps.map((step) => state - step).filter((origin) => origin >= 0);
}

function logSum(scores: readonly number[]): number {
  const top = Math.max(...scores);
  if (top === -Infinity) return top;
  return top + Math.log(scores.reduce((sum, score) => sum + Math.exp(score - top), 0));
}

/** For each frame and state, the score of reaching it, with that frame's own score. */
function trellis(
  frames: Frames,
  states: readonly number[],
  mergeRepeated: boolean,
  join: (scores: readonly number[]) => number,
): number[][] {
  const rows: number[][] = [];
  const sources = states.map((_, state) => origins(states, state, mergeRepeated));
  for (const frame of frames) {
    const before = rows.at(-1);
    const entry = (state: number): number =>
      before ? join(sources[state].map((origin) => before[origin])) : state < 2 ? 0 : -Infinity;
    rows.push(states.map((label, state) => entry(state) + frame[label]));
  }
  return rows;
}

/** The class of each frame on the best path. -1 throughout if the labels do not fit. */
export function bestPath(frames: Frames, labels: readonly number[], topology: Topology): number[] {
  const states = statesOf(labels, topology.blank);
  const rows = trellis(frames, states, topology.mergeRepeated, (scores) => Math.max(...scores));
  const path = new Array<number>(frames.length).fill(-1);
  let candidates = [...states.keys()].slice(-2);
  for (let time = frames.length - 1; time >= 0; time--) {
    const row = rows[time];
    const state = candidates.reduce((best, other) => (row[other] > row[best] ? other : best));
    if (row[state] === -Infinity) break;
    path[time] = states[state];
    candidates = origins(states, state, topology.mergeRepeated);
  }
  return path;
}

/** For each frame, the share of all paths that give it each class. Zero if there is no path. */
export function pathShares(
  frames: Frames,
  labels: readonly number[],
  { blank, mergeRepeated }: Topology,
): Float32Array[] {
  const states = statesOf(labels, blank);
  const forward = trellis(frames, states, mergeRepeated, logSum);
  const backward = trellis(frames.toReversed(), states.toReversed(), mergeRepeated, logSum);
  const total = logSum(forward.at(-1)?.slice(-2) ?? []);
  return frames.map((frame, time) => {
    const shares = new Float32Array(frame.length);
    const after = backward[frames.length - 1 - time];
    states.forEach((label, state) => {
      const twiceCounted = forward[time][state] + after[states.length - 1 - state];
      if (twiceCounted > -Infinity) shares[label] += Math.exp(twiceCounted - frame[label] - total);
    });
    return shares;
  });
}

/** Cuts flat scores of [sequences, time, classes] into each sequence's unpadded frames. */
export function framesOf(
  scores: Float32Array,
  lengths: readonly number[],
  [time, classes]: readonly [number, number],
): Float32Array[][] {
  return lengths.map((length, row) =>
    Array.from({ length }, (_, frame) => {
      const start = (row * time + frame) * classes;
      return scores.subarray(start, start + classes);
    }),
  );
}
