// Sums over all alignments of a transducer. A state is the number of labels emitted so far.
import * as tf from "@tensorflow/tfjs-core";
import { kernel } from "./layout";

export interface TransducerSettings {
  readonly blank: number;
  /**
   * In `rnnt` only a blank takes a frame; in `rna` a label does too. `rnaWithRepeats` may also
   * repeat the last label, once some frame has passed without a new one.
   */
  readonly topology: "rnnt" | "rna" | "rnaWithRepeats";
}

type Labels = readonly (readonly number[])[];

interface Arc {
  /** The state in the step before. */
  readonly from: number;
  readonly label: number;
  /** Where its score is in the flat tensor. */
  readonly index: number;
}

function logAdd(left: number, right: number): number {
  const top = Math.max(left, right);
  return top === -Infinity ? top : top + Math.log1p(Math.exp(Math.min(left, right) - top));
}

/** The alignments of one sequence. */
class Lattice {
  /** By step and state, the log probability of getting there. */
  private readonly forward: Float64Array[];
  private readonly steps: number;

  constructor(
    private readonly scores: ArrayLike<number>,
    private readonly indexOf: (frame: number, state: number, label: number) => number,
    private readonly frames: number,
    private readonly labels: readonly number[],
    private readonly settings: TransducerSettings,
  ) {
    this.steps = frames + (settings.topology === "rnnt" ? labels.length : 0);
    this.forward = [this.onlyAt(0)];
    for (let step = 0; step < this.steps; step++) {
      const reached = (state: number): number =>
        this.arcsInto(step, state).reduce(
          (sum, arc) => logAdd(sum, this.through(step, arc)),
          -Infinity,
        );
      this.forward.push(this.forward[0].map((_, state) => reached(state)));
    }
  }

  get logLikelihood(): number {
    return this.forward[this.steps][this.labels.length];
  }

  /** Adds `factor` times each score's share of the likelihood. */
  addShares(target: Float32Array, factor: number): void {
    if (!Number.isFinite(this.logLikelihood)) return;
    let backward = this.onlyAt(this.labels.length);
    for (let step = this.steps - 1; step >= 0; step--) {
      const earlier = backward.map(() => -Infinity);
      for (const [state, rest] of backward.entries()) {
        for (const arc of this.arcsInto(step, state)) {
          target[arc.index] +=
            factor * Math.exp(this.through(step, arc) + rest - this.logLikelihood);
          earlier[arc.from] = logAdd(earlier[arc.from], this.scores[arc.index] + rest);
        }
      }
      backward = earlier;
    }
  }

  /** Walks back from the end, each time along the arc that brought the most probability. */
  alignment(): number[] {
    const path = new Array<number>(this.steps).fill(this.settings.blank);
    if (this.logLikelihood === -Infinity) return path;
    for (let step = this.steps - 1, state = this.labels.length; step >= 0; step--) {
      const best = this.arcsInto(step, state).reduce((first, arc) =>
        this.through(step, arc) > this.through(step, first) ? arc : first,
      );
      [path[step], state] = [best.label, best.from];
    }
    return path;
  }

  private onlyAt(state: number): Float64Array {
    return new Float64Array(this.labels.length + 1).fill(-Infinity).with(state, 0);
  }

  private through(step: number, { from, index }: Arc): number {
    return this.forward[step][from] + this.scores[index];
  }

  private arcsInto(step: number, state: number): Arc[] {
    const { blank, topology } = this.settings;
    const arcs: Arc[] = [];
    const add = (from: number, label: number): void => {
      const frame = topology === "rnnt" ? step - from : step;
      if (frame >= 0 && frame < this.frames)
        arcs.push({ from, label, index: this.indexOf(frame, from, label) });
    };
    add(state, blank);
    if (state > 0) add(state - 1, this.labels[state - 1]);
    if (state > 0 && state < step && topology === "rnaWithRepeats")
      add(state, this.labels[state - 1]);
    return arcs;
  }
}

function latticesOf(
  logProbs: tf.Tensor,
  lengths: readonly number[],
  labels: Labels,
  settings: TransducerSettings,
): Lattice[] {
  const [, frames, states, classes] = logProbs.shape;
  const stray = [settings.blank, ...labels.flat()].find((label) => label < 0 || label >= classes);
  if (stray !== undefined)
    throw new RangeError(`The label ${stray} is not among ${classes} classes.`);
  if (labels.some((row) => row.length >= states))
    throw new RangeError(`${states} states are too few for the targets.`);
  const scores = logProbs.dataSync();
  return labels.map((own, row) => {
    const indexOf = (frame: number, state: number, label: number): number =>
      ((row * frames + frame) * states + state) * classes + label;
    return new Lattice(scores, indexOf, lengths[row], own, settings);
  });
}

/** The negative log likelihood of each row of `logProbs`, which is [batch, frames, states, classes]. */
export function transducerLoss(
  logProbs: tf.Tensor,
  lengths: readonly number[],
  labels: Labels,
  settings: TransducerSettings,
): tf.Tensor {
  const lattices = latticesOf(logProbs, lengths, labels, settings);
  const forward = (): tf.Tensor =>
    tf.tensor1d(
      lattices.map((lattice) => -lattice.logLikelihood),
      "float32",
    );
  return kernel([labels.length], "float32", [logProbs], forward, (dy) => {
    const [gradient, factors] = [new Float32Array(logProbs.size), dy.dataSync()];
    lattices.forEach((lattice, row) => lattice.addShares(gradient, -factors[row]));
    return tf.tensor(gradient, logProbs.shape);
  });
}

/** A label or a blank for each frame, as [batch, frames]. All blank where the labels do not fit. */
export function transducerAlignment(
  logProbs: tf.Tensor,
  lengths: readonly number[],
  labels: Labels,
  settings: TransducerSettings,
): tf.Tensor {
  if (settings.topology === "rnnt")
    throw new RangeError("An rnnt alignment has more than one label for each frame.");
  const [batch, frames] = logProbs.shape;
  const values = new Int32Array(batch * frames);
  latticesOf(logProbs, lengths, labels, settings).forEach((lattice, row) =>
    values.set(lattice.alignment(), row * frames),
  );
  return tf.tensor(values, [batch, frames], "int32");
}
