import { context, NnError } from "./context";
import { combineInts, type HostInts, mapInts, scalarInts } from "./host";

export type DimKind = "batch" | "spatial" | "feature" | "beam";

/** What a dim measures in one batch. */
export interface Extent {
  /** The size with padding. */
  readonly size: number;
  /** Absent where nothing is padded. */
  readonly lengths?: HostInts;
}

/** How a dim follows from others: `parts` joined by `op`, then `number` applied by it. */
export interface Derivation {
  readonly op: "add" | "mul" | "floorDiv" | "ceilDiv";
  readonly parts: readonly Dim[];
  readonly number: number;
}

const arithmetic: Record<Derivation["op"], (a: number, b: number) => number> = {
  add: (a, b) => Math.max(0, a + b),
  mul: (a, b) => a * b,
  floorDiv: (a, b) => Math.floor(a / b),
  ceilDiv: (a, b) => Math.ceil(a / b),
};
const symbols: Record<Derivation["op"], string> = {
  add: "+",
  mul: "*",
  floorDiv: "/",
  ceilDiv: "/^",
};

let dimCount = 0;

/** An axis with a meaning. Dims are equal by identity, never by name or size. */
export class Dim {
  readonly #id = dimCount++;
  #sameAs?: Dim;
  #fixed?: Extent;
  #bound?: Extent;
  #boundEpoch = -1;
  #matchPriority = 0;
  #derivation?: Derivation;
  /** The extents of the parts when this derived dim was last bound. */
  #basis?: (Extent | undefined)[];
  #derived?: Map<string, Dim>;

  constructor(
    /** Whether it counts sequences, positions or features. */
    readonly kind: DimKind,
    /** For messages only. Two dims of one name are still different. */
    readonly name: string,
    size?: number,
  ) {
    if (size === undefined) return;
    if (!Number.isInteger(size) || size < 0) {
      throw new NnError(`dim "${name}" cannot have size ${size}; give a whole number`);
    }
    this.#fixed = { size };
  }

  /** True if the size is the same in every batch. */
  get isStatic(): boolean {
    return this.#root.#fixed !== undefined;
  }

  /** The static size, or the padded size in the current batch. */
  get size(): number {
    return this.requireExtent().size;
  }

  /** Where a tensor has a dim twice, an operation on that dim takes the higher priority. */
  get matchPriority(): number {
    return this.#matchPriority;
  }

  /** Whether the two are the same dim, also by `declareSameAs` or `copy`. */
  equals(other: Dim): boolean {
    if (this === other) return true;
    const [a, b] = [this.#root, other.#root];
    if (a === b) return true;
    // Parts may have been declared the same after both dims were derived.
    const [left, right] = [a.#derivation, b.#derivation];
    return (
      left !== undefined &&
      left.op === right?.op &&
      left.number === right.number &&
      left.parts.length === right.parts.length &&
      left.parts.every((part, index) => part.equals(right.parts[index]))
    );
  }

  /** From now on the two dims are one. */
  declareSameAs(other: Dim): void {
    if (this.equals(other)) return;
    const [a, b] = [this.#root, other.#root];
    if (a.isStatic !== b.isStatic || a.#fixed?.size !== b.#fixed?.size) {
      throw new NnError(`${this} cannot be the same as ${other}: their sizes differ`);
    }
    // A dim is never defined through itself, so a part stays the root.
    const keepsOwn = b.#dependsOn(a) || (a.#derivation && !b.#derivation && !a.#dependsOn(b));
    const [root, alias] = keepsOwn ? [a, b] : [b, a];
    alias.#sameAs = root;
    root.#bound ??= alias.#bound;
  }

  /** An equal dim with another `matchPriority`, for square matrices. */
  copy({ matchPriority }: { matchPriority: number }): Dim {
    const copy = new Dim(this.kind, this.name);
    copy.#sameAs = this;
    copy.#matchPriority = matchPriority;
    return copy;
  }

  /** The dim of a concatenation. Like all derived dims, it is the same one each time. */
  add(other: Dim | number): Dim {
    const [left, leftNumber] = this.#terms();
    const [right, rightNumber] = typeof other === "number" ? [[], other] : other.#terms();
    const runs: [Dim, number][] = [];
    for (const [term, count] of [...left, ...right]) {
      const last = runs.at(-1);
      if (last?.[0].equals(term)) last[1] += count;
      else runs.push([term, count]);
    }
    const parts = runs.map(([term, count]) => term.mul(count));
    const number = leftNumber + rightNumber;
    return parts.length === 1 && number === 0 ? parts[0] : Dim.#derive("add", parts, number);
  }

  /** This dim, shorter by `amount`. */
  sub(amount: number): Dim {
    return this.add(-amount);
  }

  /** The product, as merging two dims gives it. */
  mul(other: Dim | number): Dim {
    const [left, leftNumber] = this.#factors();
    const [right, rightNumber] = typeof other === "number" ? [[], other] : other.#factors();
    const parts = [...left, ...right];
    const number = leftNumber * rightNumber;
    for (const part of parts) {
      const quotient = part.#derivation;
      if (quotient?.op !== "floorDiv" || !part.isStatic) continue;
      const [whole, divisor] = quotient.parts;
      if (whole.size !== part.size * (divisor?.size ?? quotient.number)) continue;
      const rest = withoutFactors(parts, divisor ? [part, ...divisor.#factors()[0]] : [part]);
      const restNumber = number / (divisor ? divisor.#factors()[1] : quotient.number);
      if (!rest || !Number.isInteger(restNumber)) continue;
      return rest.reduce((total, factor) => total.mul(factor), whole.mul(restNumber));
    }
    return Dim.#product(parts, number);
  }

  /** Exact division; `a.div(n).mul(n)` is `a` for a static dim. */
  div(divisor: Dim | number): Dim {
    const size = typeof divisor === "number" ? divisor : divisor.isStatic ? divisor.size : 1;
    if (this.isStatic && this.size % size !== 0) {
      throw new NnError(`${this} is not a multiple of ${divisor}`);
    }
    return this.#divide("floorDiv", divisor);
  }

  /** The quotient, rounded down. */
  floorDiv(divisor: Dim | number): Dim {
    return this.#divide("floorDiv", divisor);
  }

  /** The quotient, rounded up, as a stride gives it. */
  ceilDiv(divisor: Dim | number): Dim {
    return this.#divide("ceilDiv", divisor);
  }

  /** The dim as error messages show it. */
  toString(): string {
    return this.isStatic ? `${this.name}(${this.size})` : this.name;
  }

  /** @internal */
  get derivation(): Derivation | undefined {
    return this.#root.#derivation;
  }

  /** @internal */
  get extent(): Extent | undefined {
    const root = this.#root;
    if (root.#fixed) return root.#fixed;
    const derivation = root.#derivation;
    if (derivation?.parts.some((part, index) => part.extent !== root.#basis?.[index])) {
      root.#basis = derivation.parts.map((part) => part.extent);
      root.#bound = deriveExtent(derivation);
    }
    return root.#bound;
  }

  /** @internal */
  requireExtent(): Extent {
    const { extent } = this;
    if (extent) return extent;
    throw new NnError(`dim ${this} has no size yet: no tensor with this dim has been made`);
  }

  /** @internal Makes `extent` the current one. A bare size does not displace this batch's lengths. */
  bind(extent: Extent): this {
    const root = this.#root;
    if (root.#fixed) return this;
    const isKnown = root.#boundEpoch === context.epoch && root.extent?.size === extent.size;
    root.#boundEpoch = context.epoch;
    if (isKnown && !extent.lengths) return this;
    root.#bound = extent;
    root.#basis = root.#derivation?.parts.map((part) => part.extent);
    return this;
  }

  /** @internal True if the extent belongs to the running call and is no leftover. */
  get isCurrent(): boolean {
    const root = this.#root;
    if (root.#fixed || root.#boundEpoch === context.epoch) return true;
    return root.#derivation?.parts.every((part) => part.isCurrent) ?? false;
  }

  get #root(): Dim {
    return this.#sameAs ? this.#sameAs.#root : this;
  }

  #dependsOn(other: Dim): boolean {
    const parts = this.derivation?.parts ?? [];
    return parts.some((part) => part.equals(other) || part.#dependsOn(other));
  }

  /** As a sum: each term with how often it repeats, and a constant. */
  #terms(): [[Dim, number][], number] {
    const sum = this.derivation?.op === "add" ? this.derivation : undefined;
    const terms = (sum?.parts ?? [this]).map((term): [Dim, number] => {
      const [factors, count] = term.#factors();
      return [Dim.#product(factors, 1), count];
    });
    return [terms, sum?.number ?? 0];
  }

  #factors(): [readonly Dim[], number] {
    const { derivation } = this;
    return derivation?.op === "mul" ? [derivation.parts, derivation.number] : [[this.#root], 1];
  }

  #divide(op: "floorDiv" | "ceilDiv", divisor: Dim | number): Dim {
    const [factors, number] = this.#factors();
    const [removed, by] = typeof divisor === "number" ? [[], divisor] : divisor.#factors();
    const rest = withoutFactors(factors, removed);
    if (rest?.length && number % by === 0) return Dim.#product(rest, number / by);
    const isExact = this.isStatic && this.size % (divisor instanceof Dim ? divisor.size : by) === 0;
    const rounding = isExact ? "floorDiv" : op;
    if (divisor instanceof Dim) return Dim.#derive(rounding, [this, divisor], 1);
    const inner = this.derivation;
    return inner?.op === rounding && inner.parts.length === 1
      ? Dim.#derive(rounding, inner.parts, inner.number * divisor)
      : Dim.#derive(rounding, [this], divisor);
  }

  static #product(factors: readonly Dim[], number: number): Dim {
    if (factors.length === 1 && number === 1) return factors[0];
    const ordered = factors.toSorted((a, b) => a.#root.#id - b.#root.#id);
    return Dim.#derive("mul", ordered, number);
  }

  static #derive(op: Derivation["op"], operands: readonly Dim[], number: number): Dim {
    const parts = operands.map((part) => part.#root);
    // Kept on the youngest part, so that a lasting dim does not hold on to passing ones.
    const owner = parts.reduce((a, b) => (a.#id > b.#id ? a : b));
    const key = `${op} ${parts.map((part) => part.#id).join()} ${number}`;
    const known = (owner.#derived ??= new Map<string, Dim>()).get(key);
    if (known) return known;
    const derivation = { op, parts, number };
    const isStatic = parts.every((part) => part.isStatic);
    const size = isStatic ? deriveExtent(derivation)?.size : undefined;
    const dim = new Dim(deriveKind(derivation), deriveName(derivation), size);
    dim.#derivation = derivation;
    owner.#derived.set(key, dim);
    return dim;
  }
}

function withoutFactors(factors: readonly Dim[], removed: readonly Dim[]): Dim[] | undefined {
  const rest = [...factors];
  for (const factor of removed) {
    const index = rest.findIndex((candidate) => candidate.equals(factor));
    if (index < 0) return undefined;
    rest.splice(index, 1);
  }
  return rest;
}

function deriveKind({ op, parts }: Derivation): DimKind {
  if (op === "floorDiv" || op === "ceilDiv") return parts[0].kind;
  if (parts.some((part) => part.kind === "batch")) return "batch";
  const isFeature = parts.some((part) => part.kind === "feature");
  return isFeature && parts.every((part) => part.isStatic) ? "feature" : "spatial";
}

function deriveName({ op, parts, number }: Derivation): string {
  const names = parts.map(({ name, derivation }) => (derivation ? `(${name})` : name));
  const isNeutral = number === (op === "add" ? 0 : 1);
  const suffix = isNeutral ? "" : `${number < 0 ? "" : symbols[op]}${number}`;
  return names.join(symbols[op]) + suffix;
}

function deriveExtent({ op, parts, number }: Derivation): Extent | undefined {
  const extents = parts.flatMap((part) => part.extent ?? []);
  if (extents.length < parts.length) return undefined;
  const apply = arithmetic[op];
  const size = apply(extents.map((extent) => extent.size).reduce(apply), number);
  // Frames merged into the batch, padded or not, are sequences of their own.
  const isBatch = parts.some((part) => part.kind === "batch");
  if (isBatch || extents.every((extent) => !extent.lengths)) return { size };
  const joined = extents.map(lengthsOf).reduce((a, b) => combineInts(a, b, apply));
  return { size, lengths: mapInts(joined, (length) => apply(length, number)) };
}

export function lengthsOf(extent: Extent): HostInts {
  return extent.lengths ?? scalarInts(extent.size);
}

export function hasDim(dims: readonly Dim[], dim: Dim): boolean {
  return dims.some((candidate) => candidate.equals(dim));
}

export function asDims(dims: Dim | readonly Dim[]): readonly Dim[] {
  return dims instanceof Dim ? [dims] : dims;
}

/** A dim of features. It is always static. */
export function FeatureDim(name: string, size: number): Dim {
  return new Dim("feature", name, size);
}

/** A dim of positions. Without a size it is dynamic: each sequence has its own length. */
export function SpatialDim(name: string, size?: number): Dim {
  return new Dim("spatial", name, size);
}

/** The dim that runs over the sequences of a batch. All models share it. */
export const batchDim = new Dim("batch", "batch");

/** Given as `axis`, it tells a stateful module that the input is one frame. */
export const singleStepDim = new Dim("spatial", "single-step", 1);
