// What each dim measures, as values of the graph. It follows the rules of nn/core/dim.ts.
import type { Dim } from "../../nn";
import type { Derivation } from "../../nn/core/dim";
import { Refusal } from "../trace/refusal";
import type { Graph, Port } from "./graph";
import { calculate, largestOf, type Size, sizePort, sizeScalar, sizeVector } from "./sizes";
import { combine, type Value } from "./values";

/** Both write their nodes when they are called, so that they land in a scope that the caller sees. */
export interface Extent {
  readonly size: () => Size;
  /** Absent where nothing is padded. */
  readonly lengths?: () => Value;
  /** True if the size is the largest of the lengths. */
  readonly followsLengths?: boolean;
}

export interface Binding {
  readonly dim: Dim;
  readonly extent: Extent;
  /** True if it is another dim's extent, and may be replaced. */
  readonly isLent: boolean;
}

/** One step of a derivation, in an arithmetic whose division drops the remainder. */
function derive<T>(
  op: Derivation["op"],
  a: T | number,
  b: T | number,
  apply: (op: "Add" | "Sub" | "Mul" | "Div" | "Max", a: T | number, b: T | number) => T | number,
): T | number {
  if (b === (op === "add" ? 0 : 1)) return a;
  if (op === "mul") return apply("Mul", a, b);
  if (op === "floorDiv") return apply("Div", a, b);
  if (op === "ceilDiv") {
    return apply("Div", apply("Add", a, typeof b === "number" ? b - 1 : apply("Sub", b, 1)), b);
  }
  const sum = apply("Add", a, b);
  return typeof b === "number" && b < 0 ? apply("Max", sum, 0) : sum;
}

export class Extents {
  #bindings: readonly Binding[] = [];

  constructor(readonly graph: Graph) {}

  define(dim: Dim, extent: Extent): void {
    this.restore({ dim, extent, isLent: false });
  }

  /** A dim that is as long as the longest of these. */
  defineByLengths(dim: Dim, lengths: Value): void {
    const size = (): Size => largestOf(this.graph, lengths.port);
    this.define(dim, { size, lengths: () => lengths, followsLengths: true });
  }

  /** As `standIn` of nn: a dim that has an extent of its own keeps it. */
  lend(dim: Dim, source: Dim | Extent): void {
    const extent = "kind" in source ? this.find(source) : source;
    const isOwn = this.isKnown(dim) && !this.#bindingOf(dim)?.isLent;
    if (isOwn) return;
    if (extent) this.restore({ dim, extent, isLent: true });
    else this.#forget(dim);
  }

  /** Gives a dim that was just bound another padded size. */
  resize(dim: Dim, size: Extent["size"]): void {
    const binding = this.#bindingOf(dim);
    if (binding?.extent.followsLengths)
      this.restore({ ...binding, extent: { size, lengths: binding.extent.lengths } });
  }

  /** A tensor keeps these, and gives them back to its dims when it is used. */
  lentTo(dims: readonly Dim[]): Binding[] {
    return dims.flatMap((dim) => this.#bindingOf(dim) ?? []).filter(({ isLent }) => isLent);
  }

  restore(binding: Binding): void {
    if (this.#bindings.includes(binding)) return;
    this.#forget(binding.dim);
    this.#bindings = [...this.#bindings, binding];
  }

  /** Undoes the bindings that `write` makes. */
  scoped<T>(write: () => T): T {
    const outer = this.#bindings;
    try {
      return write();
    } finally {
      this.#bindings = outer;
    }
  }

  isKnown(dim: Dim): boolean {
    return this.find(dim) !== undefined;
  }

  find(dim: Dim): Extent | undefined {
    const bound = this.#bindingOf(dim);
    if (bound) return bound.extent;
    const { derivation } = dim;
    const derived = derivation && this.#derived(derivation);
    return derived ?? (dim.isStatic ? { size: () => dim.size } : undefined);
  }

  of(dim: Dim): Extent {
    const extent = this.find(dim);
    if (extent) return extent;
    throw new Refusal(
      `the dim ${dim}, whose size is set in JavaScript,`,
      "Give it its lengths with nn.rangeFromLength or nn.withLengths.",
    );
  }

  size(dim: Dim): Size {
    return this.of(dim).size();
  }

  sizePort(dim: Dim): Port {
    return sizePort(this.graph, this.size(dim));
  }

  shape(dims: readonly Dim[]): Port {
    return sizeVector(
      this.graph,
      dims.map((dim) => this.size(dim)),
    );
  }

  isPadded(dim: Dim): boolean {
    return this.of(dim).lengths !== undefined;
  }

  lengths(dim: Dim): Value | undefined {
    return this.of(dim).lengths?.();
  }

  #bindingOf(dim: Dim): Binding | undefined {
    return this.#bindings.find((binding) => binding.dim.equals(dim));
  }

  #forget(dim: Dim): void {
    this.#bindings = this.#bindings.filter((binding) => !binding.dim.equals(dim));
  }

  #derived({ op, parts, number }: Derivation): Extent | undefined {
    const { graph } = this;
    const extents = parts.flatMap((part) => this.find(part) ?? []);
    if (extents.length < parts.length) return undefined;
    const size = (): Size =>
      [...extents.map((extent) => extent.size()), number].reduce((a, b) =>
        derive<Port>(op, a, b, (...step) => calculate(graph, ...step)),
      );
    const isBatch = parts.some((part) => part.kind === "batch");
    if (isBatch || extents.every((extent) => !extent.lengths)) return { size };
    const lengthsOf = (extent: Extent): Value =>
      extent.lengths?.() ?? { port: sizeScalar(graph, extent.size()), dims: [] };
    const lengths = (): Value =>
      [...extents.map(lengthsOf), number].reduce((a, b) =>
        derive<Value>(op, a, b, (name, ...operands) => combine({ graph }, name, operands)),
      ) as Value;
    return { size, lengths };
  }
}
