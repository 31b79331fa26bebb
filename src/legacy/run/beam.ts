/** The hypotheses after one choice. As in RETURNN, they are rows of the batch: `size` per sequence. */
export class Beam {
  readonly depth: number;
  private readonly rowsInAncestors = new Map<Beam | undefined, readonly number[]>();
  private oldestTraced: Beam | undefined;

  constructor(
    readonly size: number,
    readonly parent: Beam | undefined,
    /** For each row, the row of the parent that it continues. */
    private readonly sourceRows: readonly number[],
    readonly scores: readonly number[],
  ) {
    this.depth = (parent?.depth ?? 0) + 1;
    this.rowsInAncestors.set(parent, sourceRows);
    this.oldestTraced = parent;
  }

  /** For each row, the row of an earlier beam, or of the plain batch, that it descends from. */
  rowsIn(ancestor: Beam | undefined): readonly number[] {
    if (!ancestor) return this.scores.map((_, row) => Math.floor(row / this.size));
    for (;;) {
      const known = this.rowsInAncestors.get(ancestor);
      if (known) return known;
      const oldest = this.oldestTraced;
      if (!oldest) throw new Error("values of two unrelated searches meet");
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
