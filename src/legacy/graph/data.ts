import type { Dim, NetDim } from "./dim";

export type DType = "float32" | "int32" | "bool";

export interface NetData {
  /** In RETURNN's order. Equal dims are one object: inputs that share one have equal lengths. */
  readonly dims: readonly NetDim[];
  readonly dtype: DType;
  readonly sparseDim?: NetDim;
}

export interface DataParts {
  readonly dims: readonly Dim[];
  readonly dtype?: DType;
  readonly sparseDim?: Dim;
  /** Null for none. Left out, or not among the dims: RETURNN's default. */
  readonly time?: Dim | null;
  readonly feature?: Dim | null;
  readonly isFeatureNamed?: boolean;
}

/** The type of a value: its dims in RETURNN's order, and which of them `T` and `F` mean. */
export class Data implements NetData {
  readonly dims: readonly Dim[];
  readonly dtype: DType;
  readonly sparseDim?: Dim;
  readonly time?: Dim;
  readonly feature?: Dim;
  /** True if the net has said which axis is F, so that it stays F when axes are added. */
  readonly isFeatureNamed: boolean;

  constructor({ dims, dtype, sparseDim, time, feature, isFeatureNamed = false }: DataParts) {
    this.dims = dims;
    this.sparseDim = sparseDim;
    this.dtype = dtype ?? (sparseDim ? "int32" : "float32");
    const chosen = (dim: Dim | null | undefined, fallback?: Dim): Dim | undefined =>
      dim === null ? undefined : dim && dims.includes(dim) ? dim : fallback;
    this.time = chosen(time, this.dynamicDims[0]);
    const candidates = dims.filter((dim) => !dim.isBatch && dim !== this.time);
    const lastStatic = candidates.findLast((dim) => dim.size !== null);
    this.feature = sparseDim ? undefined : chosen(feature, lastStatic ?? candidates.at(-1));
    this.isFeatureNamed = isFeatureNamed && this.feature !== undefined && this.feature === feature;
  }

  get batch(): Dim | undefined {
    return this.dims.find((dim) => dim.isBatch);
  }

  get dynamicDims(): Dim[] {
    return this.dims.filter((dim) => dim.isDynamic);
  }

  get spatialDims(): Dim[] {
    return this.dims.filter(
      (dim) => !dim.isBatch && (dim !== this.feature || dim === this.time || dim.isDynamic),
    );
  }

  has(dim: Dim): boolean {
    return this.dims.includes(dim);
  }

  with(changes: Partial<DataParts>): Data {
    return new Data({ ...this, ...changes });
  }

  without(...dims: Dim[]): Data {
    return this.with({ dims: this.dims.filter((dim) => !dims.includes(dim)) });
  }

  /** The new dim takes over the old one's place and roles. */
  replacing(old: Dim, dim: Dim): Data {
    return this.renamed(new Map([[old, dim]]));
  }

  renamed(renames: ReadonlyMap<Dim, Dim>): Data {
    const renamed = (dim: Dim): Dim => renames.get(dim) ?? dim;
    const { dims, time, feature } = this;
    return this.with({
      dims: dims.map(renamed),
      time: time && renamed(time),
      feature: feature && renamed(feature),
    });
  }

  inserting(dim: Dim, position = this.defaultPosition(dim)): Data {
    const feature = this.feature?.isDynamic ? undefined : this.feature;
    return this.with({ dims: this.dims.toSpliced(position, 0, dim), feature });
  }

  /** A negative position counts from the end. Does nothing if the dim is absent. */
  moving(dim: Dim | undefined, position: number): Data {
    if (!dim || !this.has(dim)) return this;
    const others = this.dims.filter((other) => other !== dim);
    const index = position < 0 ? position + this.dims.length : position;
    if (this.dims[index] === dim) return this;
    return this.with({ dims: others.toSpliced(index, 0, dim), isFeatureNamed: false });
  }

  get batchMajor(): Data {
    return this.moving(this.batch, 0);
  }

  /** Dense floats with `dim` in place of the feature dim, or added last if there is none. */
  withFeature(dim: Dim): Data {
    const dims = this.feature ? this.replacing(this.feature, dim).dims : [...this.dims, dim];
    return new Data({ dims, time: this.time, feature: dim });
  }

  equals(other: Data): boolean {
    return (
      this.dims.length === other.dims.length &&
      this.dims.every((dim) => other.has(dim)) &&
      (["dtype", "sparseDim", "time", "feature"] as const).every((key) => this[key] === other[key])
    );
  }

  toString(): string {
    const sparse = this.sparseDim ? `, sparse over ${this.sparseDim}` : "";
    return `[${this.dims.join(", ")}${sparse}]`;
  }

  private defaultPosition(dim: Dim): number {
    const after = (other: Dim | undefined): number | undefined =>
      other && this.dims.indexOf(other) + 1;
    if (dim.isBatch) return 0;
    if (dim.kind === "feature" && !this.sparseDim) return after(this.feature) ?? this.dims.length;
    return (
      (dim.isDynamic ? after(this.dynamicDims.at(-1)) : undefined) ??
      after(this.spatialDims.at(-1)) ??
      (this.feature ? this.dims.indexOf(this.feature) : this.dims.length)
    );
  }
}
