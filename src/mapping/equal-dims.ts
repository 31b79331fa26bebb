import type { Dim } from "../legacy/graph/dim";

/** A dim that nn works out by itself, so that it cannot stand for any other. */
export function isComputed(dim: Dim): boolean {
  const operation = dim.traits.derivation?.operation;
  return operation === "add" || operation === "slide";
}

/** Makes one dim of static dims that must be equal, unless some tensor needs them apart. */
export class EqualDims {
  private readonly parents = new Map<Dim, Dim>();
  /** For each representative, the tensors that it occurs in. */
  private readonly tensors = new Map<Dim, Set<number>>();
  private readonly members = new Map<Dim, Dim[]>();

  constructor(tensors: readonly (readonly Dim[])[]) {
    tensors.forEach((dims, index) => {
      for (const dim of dims)
        this.tensors.set(dim, (this.tensors.get(dim) ?? new Set()).add(index));
    });
  }

  /** The dim that stands for all that are equal to this one. */
  find(dim: Dim): Dim {
    let found = dim;
    for (let parent = this.parents.get(found); parent; parent = this.parents.get(found))
      found = parent;
    if (found !== dim) this.parents.set(dim, found);
    return found;
  }

  membersOf(dim: Dim): readonly Dim[] {
    return this.members.get(this.find(dim)) ?? [this.find(dim)];
  }

  /** True if nn will take the two for the same dim. */
  areEqual(first: Dim, second: Dim): boolean {
    const [left, right] = [this.find(first), this.find(second)];
    if (left === right) return true;
    return this.operandPairs(left, right)?.every(([a, b]) => this.areEqual(a, b)) ?? false;
  }

  join(first: Dim, second: Dim): void {
    const [left, right] = [this.find(first), this.find(second)];
    if (left === right || left.size === null || left.size !== right.size) return;
    const [own, others] = [this.tensorsOf(left), this.tensorsOf(right)];
    const [fewer, more] = own.size < others.size ? [own, others] : [others, own];
    if ([...fewer].some((tensor) => more.has(tensor))) return;
    if (isComputed(left) && isComputed(right)) {
      for (const [a, b] of this.operandPairs(left, right) ?? []) this.join(a, b);
      return;
    }

    const [kept, dropped] = rank(right) > rank(left) ? [right, left] : [left, right];
    const isInput = (dim: Dim): boolean => dim.traits.source === "input";
    if (isComputed(kept) && isInput(dropped)) return;
    if (kept.traits.source === "constant" || dropped.traits.source === "constant") return;
    if (this.dependsOn(kept, dropped)) return;
    const members = this.members.get(kept) ?? [kept];
    members.push(...this.membersOf(dropped));
    this.members.set(kept, members);
    this.parents.set(dropped, kept);
    for (const tensor of fewer) more.add(tensor);
    this.tensors.set(kept, more);
  }

  dependsOn(dim: Dim, other: Dim): boolean {
    const operands = this.find(dim).traits.derivation?.operands ?? [];
    return operands.some((part) => this.find(part) === other || this.dependsOn(part, other));
  }

  private tensorsOf(dim: Dim): Set<number> {
    return this.tensors.get(dim) ?? new Set();
  }

  /** The operands side by side, if both dims are derived in the same way from equal sizes. */
  private operandPairs(left: Dim, right: Dim): [Dim, Dim][] | undefined {
    const [own, other] = [left.traits.derivation, right.traits.derivation];
    const shape = (dim: Dim): string =>
      `${dim.traits.derivation?.operands.map(({ size }) => size)}`;
    if (!own || own.operation !== other?.operation || shape(left) !== shape(right))
      return undefined;
    return own.operands.map((operand, index) => [operand, other.operands[index]]);
  }
}

/** Which of two equal dims gives the name and the definition. */
function rank(dim: Dim): number {
  if (isComputed(dim)) return 4;
  const { source, derivation, copyOf } = dim.traits;
  // The size of one attention head follows from the number of heads.
  const divisor = derivation?.operation === "div" ? derivation.operands[1] : undefined;
  if (divisor && divisor.traits.source !== "constant") return 1.5;
  return source === "input" ? 3 : derivation || copyOf ? 0 : source === "tag" ? 2 : 1;
}
