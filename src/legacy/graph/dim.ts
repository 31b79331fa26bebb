export interface NetDim {
  readonly kind: "batch" | "spatial" | "feature";
  readonly name: string;
  /** Null for the batch dim and dynamic dims. */
  readonly size: number | null;
  /** True if the net dict did not give the size. */
  readonly assumed: boolean;
}

export interface Derivation {
  /** The operands of `slide` are a dim, a change of its size, and a stride. */
  readonly operation: "add" | "mul" | "div" | "slide";
  readonly operands: readonly Dim[];
}

interface DimTraits {
  /** The layer or extern data key that made it, and what it is there. For naming. */
  readonly owner?: string;
  readonly role?: string;
  /** `tag`: one of the config's dim tags. `constant`: a plain number in dim arithmetic. */
  readonly source?: "input" | "tag" | "constant" | "guess";
  readonly assumed?: boolean;
  readonly derivation?: Derivation;
  /** No tensor has one dim twice: where RETURNN's would, the second is a copy. */
  readonly copyOf?: Dim;
  readonly matchPriority?: number;
}

let dimCount = 0;

/** An axis of the old net. Compared by identity. */
export class Dim implements NetDim {
  static readonly batch = new Dim("batch", "batch", null);
  /** Stands for the time axis in a layer that a loop runs one step at a time. */
  static readonly singleStep = new Dim("spatial", "single-step", 1);
  private static readonly constants = new Map<number, Dim>();

  readonly id = dimCount++;
  /** What RETURNN called it before it had dim arithmetic. Old configs have these in `stag:`. */
  formerNames?: readonly string[];
  private readonly derivedDims = new Map<string, Dim>();

  constructor(
    readonly kind: NetDim["kind"],
    /** RETURNN's description, which `stag:` searches. */
    readonly name: string,
    readonly size: number | null,
    readonly traits: DimTraits = {},
  ) {}

  static constant(size: number): Dim {
    const dim =
      Dim.constants.get(size) ?? new Dim("feature", `${size}`, size, { source: "constant" });
    Dim.constants.set(size, dim);
    return dim;
  }

  static sum(dims: readonly Dim[]): Dim {
    return Dim.combined("add", dims, (left, right) => left + right);
  }

  /** A sum with its numbers added up and put last, so that `1 + time` is `time + 1`. */
  static offset(parts: readonly Dim[], amount = 0): Dim {
    const termsOf = (dim: Dim): Dim[] =>
      dim.traits.derivation?.operation === "add"
        ? dim.traits.derivation.operands.flatMap(termsOf)
        : [dim];
    const terms = parts.flatMap(termsOf);
    const named = terms.filter((term) => term.traits.source !== "constant");
    const numbers = terms.filter((term) => !named.includes(term));
    const total = numbers.reduce((sum, term) => sum + term.fixedSize, amount);
    return Dim.sum(total === 0 && named.length > 0 ? named : [...named, Dim.constant(total)]);
  }

  static product(dims: readonly Dim[]): Dim {
    for (const dim of dims) {
      const { operation, operands = [] } = dim.traits.derivation ?? {};
      const divisors = operands.slice(1);
      const undoesSplit = operation === "div" && divisors.length === dims.length - 1;
      if (undoesSplit && divisors.every((divisor) => dims.includes(divisor))) return operands[0];
    }
    return Dim.combined("mul", dims, (left, right) => left * right);
  }

  private static combined(
    operation: "add" | "mul",
    operands: readonly Dim[],
    combine: (left: number, right: number) => number,
  ): Dim {
    if (operands.length === 1) return operands[0];
    const sizes = operands.flatMap((dim) => dim.size ?? []);
    const size = sizes.length === operands.length ? sizes.reduce(combine) : null;
    const named = operands.filter((dim) => dim.traits.source !== "constant");
    const isFeature = size !== null && named.some((dim) => dim.kind === "feature");
    const isBatch = operands.some((dim) => dim.isBatch);
    const name = operands.map((dim) => dim.name).join(operation === "add" ? "+" : "*");
    return (named[0] ?? operands[0]).derived(
      `${operation} ${operands.map((dim) => dim.id)}`,
      () =>
        new Dim(isBatch ? "batch" : isFeature ? "feature" : "spatial", name, size, {
          role: isBatch ? "batch" : undefined,
          derivation: { operation, operands },
        }),
    );
  }

  get assumed(): boolean {
    return this.traits.assumed ?? false;
  }

  get isDynamic(): boolean {
    return this.size === null && !this.isBatch;
  }

  /** True also for a batch that other axes were merged into. */
  get isBatch(): boolean {
    return this.kind === "batch";
  }

  /** The dim that RETURNN takes this one to be. */
  get base(): Dim {
    return this.traits.copyOf?.base ?? this;
  }

  /** The size of a dim that is known to be static. */
  get fixedSize(): number {
    if (this.size === null) throw new Error(`the size of ${this.name} is not static`);
    return this.size;
  }

  dividedBy(...divisors: Dim[]): Dim {
    const size = divisors.reduce((rest, divisor) => rest / divisor.fixedSize, this.fixedSize);
    return this.derived(
      `div ${divisors.map((dim) => dim.id)}`,
      () =>
        new Dim(this.kind, `${this.name}//${this.fixedSize / size}`, size, {
          derivation: { operation: "div", operands: [this, ...divisors] },
        }),
    );
  }

  copy(role = "copy"): Dim {
    const { kind, name, size, traits } = this;
    const make = (): Dim => new Dim(kind, name, size, { owner: traits.owner, role, copyOf: this });
    return this.derived(role, make);
  }

  /** Layers that change this dim in the same way, as `key` tells it, get the same dim. */
  derived(key: string, make: () => Dim): Dim {
    const dim = this.derivedDims.get(key) ?? make();
    this.derivedDims.set(key, dim);
    return dim;
  }

  toString(): string {
    return this.isBatch ? this.name : `${this.name}(${this.size ?? "?"})`;
  }
}
