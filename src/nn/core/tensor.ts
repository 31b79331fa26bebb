import { tf } from "../../backend";
import type { LossOptions } from "../losses/collection";
import { NnError } from "./context";
import { requireBackend } from "./device";
import { asDims, type Dim, type Extent, hasDim } from "./dim";
import { hold } from "./held";
import { allocate, copyStrided, type DType, type HostValues, stridesOf } from "./host";
import { interceptable } from "./intercept";
import { operations } from "./operations";

/** A tensor, or a number that stands for a constant one. */
export type Operand = Tensor | number | boolean;
/** A number, or arrays of numbers nested to any depth, as `Tensor.toArray` returns them. */
export type NestedNumbers = number | NestedNumbers[];

/** Values over named dims. The order of the dims never affects a result. */
export class Tensor {
  /** The operation that made this tensor, for messages. */
  name = "tensor";
  /** @internal */
  readonly extents: readonly Extent[];
  /** @internal */
  readonly beamDim: Dim | undefined;
  #host?: HostValues;
  #device?: tf.Tensor;

  /** @internal Use `nn.tensor`. */
  constructor(
    values: tf.Tensor | HostValues | undefined,
    /** The dims, in the order in which the values are stored. */
    readonly dims: readonly Dim[],
    /** The type of the values. Labels are `int32`. */
    readonly dtype: DType,
    /** For a tensor of labels, the dim that they index. */
    readonly sparseDim?: Dim,
    extents?: readonly Extent[],
  ) {
    this.extents = extents ?? dims.map((dim) => dim.requireExtent());
    this.beamDim = dims.find((dim) => dim.kind === "beam");
    if (ArrayBuffer.isView(values)) this.#host = values;
    else this.#device = values;
  }

  /** The padded sizes, in the order of `dims`. */
  get shape(): number[] {
    return this.extents.map((extent) => extent.size);
  }

  /** The one feature dim; without any, the one static dim. */
  get featureDim(): Dim {
    const features = this.dims.filter((dim) => dim.kind === "feature");
    const candidates = features.length > 0 ? features : this.dims.filter(isPlainStatic);
    if (candidates.length === 1) return candidates[0];
    const count = candidates.length === 0 ? "no feature dim" : "several feature dims";
    throw new NnError(`${this} has ${count}; name the dim that is meant`);
  }

  /** Whether `dim` is one of the tensor's dims. */
  has(dim: Dim): boolean {
    return hasDim(this.dims, dim);
  }

  /** The padded size of `dim` in this tensor. */
  size(dim: Dim): number {
    return this.extents[this.axisOf(dim)].size;
  }

  /** Each sequence's length along `dim`; after a search, each hypothesis', batch first. */
  lengths(dim: Dim): number[] {
    const { size, lengths } = this.extents[this.axisOf(dim)];
    if (lengths?.dims.length) return [...lengths.values];
    const batch = this.dims.find(({ kind }) => kind === "batch");
    return new Array<number>(batch ? this.size(batch) : 1).fill(lengths?.values[0] ?? size);
  }

  /** The values, padding included, row-major in the given order of all dims. */
  data(order: readonly Dim[]): HostValues {
    const axes = this.#axesInOrder(order);
    const { shape } = this;
    const strides = stridesOf(shape);
    const values = this.hostValues();
    if (axes.every((axis, index) => axis === index)) return values.slice();
    const [newShape, newStrides] = [shape, strides].map((of) => axes.map((axis) => of[axis]));
    return copyStrided(values, newShape, newStrides, allocate(this.dtype, values.length));
  }

  /** Like `data`, as nested arrays. */
  toArray(order: readonly Dim[]): NestedNumbers {
    const values = this.data(order);
    const shape = this.#axesInOrder(order).map((axis) => this.extents[axis].size);
    let next = 0;
    const nest = (axis: number): NestedNumbers =>
      axis === shape.length
        ? values[next++]
        : Array.from({ length: shape[axis] }, () => nest(axis + 1));
    return nest(0);
  }

  /** The value of a tensor with no dims. */
  item(): number {
    return this.data([])[0];
  }

  /** Throws unless the tensor has exactly these dims, in any order. A beam may be left out. */
  verifyOutShape(dims: Dim | readonly Dim[]): this {
    const expected = asDims(dims);
    const beam = this.beamDim && !hasDim(expected, this.beamDim) ? [this.beamDim] : [];
    this.#axesInOrder([...expected, ...beam]);
    return this;
  }

  /** Offers this tensor to `nn.collectLosses`. Outside of it, nothing happens. */
  markAsLoss(name: string, options: LossOptions = {}): this {
    operations.markAsLoss(this, name, options);
    return this;
  }

  /** `this + other`. Like all operators, it takes a tensor or a number, and broadcasts by dim. */
  add(other: Operand): Tensor {
    return operations.binary("add", this, other);
  }

  /** `this - other`. */
  sub(other: Operand): Tensor {
    return operations.binary("sub", this, other);
  }

  /** `this * other`, value by value. For a matrix product, see `dot`. */
  mul(other: Operand): Tensor {
    return operations.binary("mul", this, other);
  }

  /** `this / other`. The result is a float for integers too. */
  div(other: Operand): Tensor {
    return operations.binary("div", this, other);
  }

  /** `this / other`, rounded down. */
  floorDiv(other: Operand): Tensor {
    return operations.binary("floorDiv", this, other);
  }

  /** The remainder of `floorDiv`. As in Python, it has the sign of `other`. */
  mod(other: Operand): Tensor {
    return operations.binary("mod", this, other);
  }

  /** `this` to the power of `other`. */
  pow(other: Operand): Tensor {
    return operations.binary("pow", this, other);
  }

  /** True where `this` equals `other`. */
  eq(other: Operand): Tensor {
    return operations.binary("eq", this, other);
  }

  /** True where `this` differs from `other`. */
  ne(other: Operand): Tensor {
    return operations.binary("ne", this, other);
  }

  /** True where `this < other`. */
  lt(other: Operand): Tensor {
    return operations.binary("lt", this, other);
  }

  /** True where `this <= other`. */
  le(other: Operand): Tensor {
    return operations.binary("le", this, other);
  }

  /** True where `this > other`. */
  gt(other: Operand): Tensor {
    return operations.binary("gt", this, other);
  }

  /** True where `this >= other`. */
  ge(other: Operand): Tensor {
    return operations.binary("ge", this, other);
  }

  /** True where both are true. */
  and(other: Operand): Tensor {
    return operations.binary("and", this, other);
  }

  /** True where at least one is true. */
  or(other: Operand): Tensor {
    return operations.binary("or", this, other);
  }

  /** `-this`. */
  neg(): Tensor {
    return operations.negative(this);
  }

  /** True where `this` is false. */
  not(): Tensor {
    return operations.logicalNot(this);
  }

  /** The tensor's name and dims, as error messages show them. */
  toString(): string {
    const labels = this.sparseDim ? ` of ${this.sparseDim}` : "";
    return `${this.name}[${this.dims.join(", ")}]${labels}`;
  }

  /** @internal The position of `dim`, which must be there and unambiguous. */
  axisOf(dim: Dim): number {
    const axes: number[] = [];
    for (let axis = 0; axis < this.dims.length; axis++)
      if (this.dims[axis].equals(dim)) axes.push(axis);
    if (axes.length === 1) return axes[0];
    if (axes.length === 0) throw new NnError(`${this} has no dim ${dim}${this.#lookalike(dim)}`);
    const priority = Math.max(...axes.map((axis) => this.dims[axis].matchPriority));
    const best = axes.filter((axis) => this.dims[axis].matchPriority === priority);
    if (best.length === 1) return best[0];
    throw new NnError(
      `dim ${dim} is ambiguous in ${this}; make one of the two dim.copy({ matchPriority: 1 })`,
    );
  }

  /** @internal The values on the device, for use inside a scope. */
  get raw(): tf.Tensor {
    if (this.#device && !this.#device.isDisposed) return this.#device;
    requireBackend();
    return (this.#device = hold(tf.tensor(this.hostValues(), this.shape, this.dtype)));
  }

  /** @internal What a scope must not free while this tensor is in use. */
  get onDevice(): tf.Tensor | undefined {
    return this.#host ? undefined : this.#device;
  }

  /** @internal */
  moveToHost(): void {
    this.#host ??= this.hostValues().slice();
  }

  /** @internal Not a copy. */
  hostValues(): HostValues {
    return interceptable("read", [this], () => this.#read());
  }

  #read(): HostValues {
    if (this.#host) return this.#host;
    if (this.#device && !this.#device.isDisposed) return this.#device.dataSync();
    throw new NnError(
      `${this} was freed when the forward call or loop step that made it ended; ` +
        "return it from there to keep it",
    );
  }

  /** @internal Gives this tensor's lengths back to its dims. */
  bindDims(): void {
    for (let axis = 0; axis < this.dims.length; axis++) this.dims[axis].bind(this.extents[axis]);
  }

  #axesInOrder(order: readonly Dim[]): number[] {
    const axes = matchDims(order, this.dims);
    const missing = order.find((_, index) => axes[index] < 0);
    if (missing) throw new NnError(`${this} has no dim ${missing}${this.#lookalike(missing)}`);
    const extra = this.dims.find((_, axis) => !axes.includes(axis));
    if (extra) throw new NnError(`${this} has dim ${extra}, which is not in [${order.join(", ")}]`);
    return axes;
  }

  #lookalike(dim: Dim): string {
    const twin = this.dims.find(
      (own) =>
        !own.equals(dim) &&
        (own.name === dim.name || (own.isStatic && dim.isStatic && own.size === dim.size)),
    );
    return twin ? `; its ${twin} is another Dim, which nn.replaceDim can exchange` : "";
  }
}

function isPlainStatic(dim: Dim): boolean {
  return dim.isStatic && dim.kind !== "beam";
}

/** For each of `dims` its place in `target`, or -1. No place is given twice. */
export function matchDims(dims: readonly Dim[], target: readonly Dim[]): number[] {
  const places = dims.map(() => -1);
  // The two dims of a square matrix pair up by priority first.
  for (let pass = 0, open = dims.length; pass < 2 && open > 0; pass++) {
    for (let index = 0; index < dims.length; index++) {
      const dim = dims[index];
      for (let place = 0; place < target.length && places[index] < 0; place++) {
        const fits =
          target[place].equals(dim) &&
          (pass > 0 || target[place].matchPriority === dim.matchPriority);
        if (!fits || places.includes(place)) continue;
        places[index] = place;
        open--;
      }
    }
  }
  return places;
}
