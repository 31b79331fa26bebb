import { binary, tf } from "../../backend";
import { type BeamDim, follow, intsToBeam } from "../core/beam";
import { type Dim, lengthsOf } from "../core/dim";
import { hold } from "../core/held";
import { combineInts, type HostInts, mapInts, maxOf, scalarInts } from "../core/host";
import { dimWithLengths } from "../core/new-dims";

/** How far each sequence or hypothesis of a running loop has got. */
export class LoopProgress {
  step = 0;
  /** The beam of the latest choice. */
  beam: BeamDim | undefined;
  /** The most steps, where they are not known beforehand. */
  limit: number | undefined;
  #lengths: HostInts;
  #ended = scalarInts(0);
  #endsNow: HostInts | undefined;
  #normalizesScores = false;

  constructor(
    /** The dim that sets the lengths, if they are known beforehand. */
    readonly axis: Dim | undefined,
    public includeEos: boolean,
  ) {
    this.#lengths = axis ? lengthsOf(axis.requireExtent()) : scalarInts(0);
  }

  /** Whether the step just run said when to end. */
  get hasEndCondition(): boolean {
    return this.#endsNow !== undefined;
  }

  get allEnded(): boolean {
    return !this.#ended.values.includes(0);
  }

  /** Which hypotheses ended before this step. */
  ended(): HostInts {
    if (!this.axis) return this.#ended;
    // As in RETURNN, a hypothesis without includeEos takes one more step than it has frames.
    const grace = this.includeEos ? 0 : 1;
    return mapInts(this.#lengths, (length) => Number(this.step >= length + grace));
  }

  enterBeam(beam: BeamDim, normalizesScores: boolean): void {
    this.beam = beam;
    this.#normalizesScores = normalizesScores;
  }

  endWhere(condition: HostInts): void {
    this.#endsNow = this.#endsNow ? this.#combine(this.#endsNow, condition, either) : condition;
  }

  beginStep(step: number): void {
    this.step = step;
    this.#endsNow = undefined;
  }

  /** Counts the step for all that have not ended. */
  finishStep(): void {
    if (this.axis) return;
    const before = this.#ended;
    if (this.#endsNow) this.#ended = this.#combine(before, this.#endsNow, either);
    const uncounted = this.includeEos ? before : this.#ended;
    this.#lengths = this.#combine(this.#lengths, uncounted, (length, skip) => length + 1 - skip);
  }

  /** 1 where the length so far passes `test`. */
  whereLength(test: (length: number) => boolean): HostInts {
    return mapInts(this.#lengths, (length) => Number(test(length)));
  }

  /** Gives the final scores to the beam, and returns the dim of the steps. */
  finish(): Dim {
    const { beam } = this;
    if (beam && this.#normalizesScores) {
      // RETURNN divides by the longest length in the whole batch.
      const steps = maxOf(this.#lengths.values) + (this.includeEos ? 0 : 1);
      beam.scores = beam.scores.map((score) => score / steps);
      beam.tracked &&= hold(binary("div", beam.tracked, tf.scalar(steps)));
    }
    return this.axis ?? dimWithLengths("steps", intsToBeam(this.#lengths, beam));
  }

  /** For each earlier beam, the hypothesis in it that each final one descends from. */
  backtrack(): Map<Dim, HostInts> {
    const sources = new Map<Dim, HostInts>();
    const final = this.beam;
    if (!final) return sources;
    let pointers = final.sources;
    for (let beam = final.parent; beam; beam = beam.parent) {
      sources.set(beam, final.ints(pointers));
      pointers = follow(beam.sources, beam.size, pointers, final.size);
    }
    return sources;
  }

  #combine(a: HostInts, b: HostInts, combine: (a: number, b: number) => number): HostInts {
    return combineInts(intsToBeam(a, this.beam), intsToBeam(b, this.beam), combine);
  }
}

function either(a: number, b: number): number {
  return Number(a !== 0 || b !== 0);
}
