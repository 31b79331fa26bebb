import { Dim } from "../legacy/graph/dim";
import type { Node } from "../legacy/graph/node";
import { rename } from "../legacy/layers/axes/views";
import type { Net } from "../legacy/net";
import { expression, library, method, nn, type Operand, variable } from "../program/build";
import type { DimDefinition, Expression, Variable } from "../program/program";
import { EqualDims, isComputed } from "./equal-dims";

/** What each dim of the old graph is in the program. */
export class DimTable {
  readonly definitions: DimDefinition[] = [];
  private readonly equal: EqualDims;
  private readonly tensors: (readonly Dim[])[];
  private readonly inputDims: ReadonlySet<Dim>;
  private readonly expressions = new Map<Dim, Expression>([[Dim.batch, library("batchDim")]]);
  /** For a dim that is cut into equal pieces, one piece, where that has a name of its own. */
  private readonly pieces = new Map<Dim, { piece: Dim; count: Dim }>();
  private readonly declared = new Map<Dim, Expression>();
  private readonly standIns = new Map<Dim, Expression>();
  private readonly users = new Map<Dim, string>();

  constructor(graph: Net, nodes: readonly Node[]) {
    const shapes = nodes.map(({ data }) => data.dims.filter((dim) => dim.size !== null));
    this.tensors = shapes.filter((dims) => dims.length > 1);
    this.equal = new EqualDims(this.tensors);
    const renames = nodes.flatMap((node) => (node.is(rename) ? node.facts.pairs : []));
    for (const [first, second] of [...graph.equalDims, ...renames]) this.equal.join(first, second);
    const inputs = [...graph.inputs.values()];
    const dims = inputs.flatMap(({ data }) => [...data.dims, data.sparseDim ?? Dim.batch]);
    this.inputDims = new Set(dims.map((dim) => this.equal.find(dim)));
    for (const dim of new Set(shapes.flat())) this.notePiece(dim);
  }

  /** The sets of dims that some tensor has together. */
  get distinct(): Variable[][] {
    const byMembers = new Map(this.tensors.map((dims) => [`${dims.map(({ id }) => id)}`, dims]));
    return [...byMembers.values()].map((dims) => this.variablesOf(dims));
  }

  /** Those of the dims that the program has a variable for. */
  variablesOf(dims: readonly Dim[]): Variable[] {
    return dims.flatMap((dim) => {
      const known = this.expressions.get(this.equal.find(dim));
      return known?.kind === "variable" ? [known.variable] : [];
    });
  }

  /** As `TensorType` has it. */
  keyOf(dim: Dim): string {
    if (dim === Dim.batch) return "batch";
    return `${dim.size === null ? "dynamic" : "static"} ${this.equal.find(dim).id}`;
  }

  areEqual(first: Dim, second: Dim): boolean {
    return this.equal.areEqual(first, second);
  }

  /** True if the program defines `dim` as `whole` divided by a number. */
  isPlainQuotient(dim: Dim, whole: Dim): boolean {
    const own = this.equal.find(dim);
    const cut = this.pieces.get(this.equal.find(whole));
    const { operation, operands = [] } = own.traits.derivation ?? {};
    const isQuotient = operation === "div" && this.areEqual(operands[0], whole) && !cut;
    return isQuotient && operands.length === 2 && operands[1].traits.source === "constant";
  }

  /** True if the program defines `dim` as the product of these, in this order. */
  isPlainProduct(dim: Dim, factors: readonly Dim[]): boolean {
    const { operation, operands = [] } = this.equal.find(dim).traits.derivation ?? {};
    const isSame = (factor: Dim, index: number): boolean => this.areEqual(factor, operands[index]);
    return operation === "mul" && operands.length === factors.length && factors.every(isSame);
  }

  /** True for a static dim that the program defines just as a filter's slide makes it. */
  isSlid(dim: Dim): boolean {
    return dim.size !== null && dim.traits.derivation?.operation === "slide";
  }

  /** True if the program already has the dim, or can have it before the model runs. */
  isKnown(dim: Dim): boolean {
    return dim.size !== null || this.expressions.has(dim) || this.inputDims.has(dim);
  }

  /** From here on, a dynamic dim is the value that an operation returned. */
  bind(dim: Dim, value: Operand): void {
    this.expressions.set(dim, expression(value));
  }

  /** A dim that exists before the model runs, and stands for this dynamic one. */
  standIn(dim: Dim, keepsDescription: boolean): Expression {
    const declared = this.inputDims.has(dim) && !keepsDescription && this.declared.get(dim);
    if (declared) return declared;
    const known = this.standIns.get(dim);
    if (known) return known;
    const { owner = "wrapped", role = "time" } = dim.traits;
    const made = variable("dim", owner, role);
    const value = nn("SpatialDim", keepsDescription ? dim.name : `${owner}-${role}`);
    this.definitions.push({ variable: made, value, origin: "layer" });
    this.standIns.set(dim, expression(made));
    return expression(made);
  }

  expressionOf(given: Dim): Expression {
    const dim = this.equal.find(given);
    const known = this.expressions.get(dim) ?? this.define(dim);
    this.expressions.set(dim, known);
    return known;
  }

  private define(dim: Dim): Expression {
    const { source, owner, role, assumed, copyOf } = dim.traits;
    const derived = this.derive(dim);
    if (derived && dim.size === null && !this.inputDims.has(dim)) return derived;
    const hint = owner ?? copyOf?.traits.owner ?? this.ownerOf(dim);
    const made = variable("dim", hint, role);
    const name = source === "tag" ? dim.name : [hint, role].filter(Boolean).join("-");
    const maker = dim.kind === "feature" && dim.size !== null ? "FeatureDim" : "SpatialDim";
    const origin = assumed ? "assumed" : this.inputDims.has(dim) ? "input" : "layer";
    const value = derived ?? nn(maker, name, dim.size ?? undefined);
    this.definitions.push({ variable: made, value, origin });
    this.declared.set(dim, expression(made));
    return expression(made);
  }

  private derive(dim: Dim): Expression | undefined {
    const cut = this.pieces.get(dim);
    if (cut) return method(this.expressionOf(cut.piece), "mul", this.operandOf(cut.count));
    const { derivation, copyOf, matchPriority } = dim.traits;
    if (copyOf && matchPriority)
      return method(this.expressionOf(copyOf), "copy", { matchPriority });
    if (!derivation) return undefined;
    const { operation, operands } = derivation;
    if (operation === "slide") {
      const [from, offset, stride] = operands;
      const base = this.expressionOf(from);
      const change = offset.fixedSize;
      const shifted = change ? method(base, change > 0 ? "add" : "sub", Math.abs(change)) : base;
      return stride.size === 1 ? shifted : method(shifted, "ceilDiv", stride.fixedSize);
    }
    const isNumber = (part: Dim): boolean => part.traits.source === "constant";
    const first = operands.find((part) => !isNumber(part));
    if (!first) return undefined;
    return operands
      .toSpliced(operands.indexOf(first), 1)
      .reduce(
        (left, part) =>
          isNumber(part) && part.fixedSize < 0
            ? method(left, "sub", -part.fixedSize)
            : method(left, operation, this.operandOf(part)),
        this.expressionOf(first),
      );
  }

  private operandOf(dim: Dim): Expression | number {
    return dim.traits.source === "constant" ? dim.fixedSize : this.expressionOf(dim);
  }

  /** A derived dim is named after the layer that first has it, or else after its first part. */
  private ownerOf(dim: Dim): string {
    const named = this.equal.membersOf(dim).find((member) => member.traits.owner);
    const [part] = dim.traits.derivation?.operands ?? [];
    return named?.traits.owner ?? this.users.get(dim) ?? (part ? this.ownerOf(part) : "size");
  }

  /** Notes that a layer's output has this dim. */
  noteUser(dim: Dim, layer: string): void {
    if (!this.users.has(dim)) this.users.set(dim, layer);
  }

  /** If half of a dim must equal the model's, that dim is twice the model's, and not a size of its own. */
  private notePiece(dim: Dim): void {
    const { operation, operands = [] } = dim.traits.derivation ?? {};
    if (operation !== "div" || operands.length !== 2 || operands[1].traits.source !== "constant")
      return;
    const [piece, whole] = [dim, operands[0]].map((one) => this.equal.find(one));
    const isFree = !whole.traits.derivation && !isComputed(whole) && !this.inputDims.has(whole);
    const isOwn = !piece.traits.derivation && !this.pieces.has(piece);
    if (isFree && isOwn && piece !== whole) this.pieces.set(whole, { piece, count: operands[1] });
  }
}
