import type { tf } from "../../backend";
import { InputError } from "../../support/problems";

export interface BeamTraits {
  /** The scores once more, for a loss to take their gradient. */
  readonly tracked?: tf.Tensor;
  /** True if its last hypothesis is the target. */
  readonly cheats?: boolean;
  /** True if its scores are divided by the number of steps once the loop has ended. */
  readonly normalizesLength?: boolean;
  /** True if the search is over, and one hypothesis is left. */
  readonly isDecided?: boolean;
}

/** The hypotheses after one choice. As in RETURNN, they are rows of the batch: `size` per sequence. */
export class Beam {
  readonly depth: number;
  private readonly rowsInAncestors = new Map<Beam | undefined, readonly number[]>();
  private oldestTraced: Beam | undefined;

  constructor(
    readonly size: number,
    readonly parent: Beam | undefined,
    /** For each row, the row of the parent that it continues. */
    readonly sourceRows: readonly number[],
    readonly scores: readonly number[],
    readonly traits: BeamTraits = {},
  ) {
    this.depth = (parent?.depth ?? 0) + 1;
    this.rowsInAncestors.set(parent, sourceRows);
    this.oldestTraced = parent;
  }

  /** The beam in which values of both can be combined. */
  static newer(first: Beam | undefined, second: Beam | undefined): Beam | undefined {
    if (!first || !second) return first ?? second;
    if (Boolean(first.traits.isDecided) !== Boolean(second.traits.isDecided)) {
      return first.traits.isDecided ? second : first;
    }
    return second.depth > first.depth ? second : first;
  }

  /** For each row, the row of an earlier beam, or of the plain batch, that it descends from. */
  rowsIn(ancestor: Beam | undefined): readonly number[] {
    if (!ancestor || ancestor.size === 1) {
      return this.scores.map((_, row) => Math.floor(row / this.size));
    }
    for (;;) {
      const known = this.rowsInAncestors.get(ancestor);
      if (known) return known;
      const oldest = this.oldestTraced;
      if (!oldest) {
        const hint = 'Put a "decide" layer behind one of them.';
        throw new InputError({ message: "the hypotheses of two unrelated searches meet", hint });
      }
      const rows = this.rowsInAncestors.get(oldest) ?? [];
      const earlier = rows.map((row) => oldest.sourceRows[row]);
      this.rowsInAncestors.set(oldest.parent, earlier);
      this.oldestTraced = oldest.parent;
    }
  }
}

/** Something with one entry per row, and the beam that its rows belong to. */
export interface InBeam<T> {
  readonly value: T;
  readonly beam?: Beam;
}

export function rowsOf<T>({ value, beam }: InBeam<readonly T[]>, target?: Beam): readonly T[] {
  return !target || target === beam ? value : target.rowsIn(beam).map((row) => value[row]);
}
