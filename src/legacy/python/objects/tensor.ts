// TensorFlow knows axes by position, and the graph by dim. A Tensor here knows both.
import { Data, type DType } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import { renamed, squeezed } from "../../layers/axes/views";
import { pythonNames } from "../../layers/eval/calls";
import {
  applyCast,
  applyUnary,
  binary,
  binaryKernels,
  type Operand,
  select,
  unary,
} from "../../layers/math/elementwise";
import { array, constant, dimValue } from "../../layers/sources/values";
import type { LayerBuilder } from "../../resolve/builder";
import type { BinaryKernel, UnaryKernel } from "../../run/tagged";
import { positionIn } from "../operators";
import {
  asList,
  asNumber,
  builtin,
  Float,
  Namespace,
  numberIn,
  type Operator,
  plain,
  type Py,
  PyObject,
  PythonError,
  unfit,
  Untranslatable,
} from "../values";
import { type Axis, realDims } from "./axis";
import { indexed } from "./indexing";

const operatorKernels = new Map<string, BinaryKernel>([
  ...binaryKernels,
  ["&", "and"],
  ["|", "or"],
]);

function operated(layer: LayerBuilder, operator: Operator, left: Py, right: Py): Py | undefined {
  if (operator === "==" || operator === "!=") {
    throw new Untranslatable(
      `in a TensorFlow graph, ${operator} compares tensors as objects; tf.equal compares their values`,
    );
  }
  const kernel = operatorKernels.get(operator);
  return kernel && combined(layer, kernel, left, right);
}

export class Tensor extends PyObject {
  constructor(
    readonly layer: LayerBuilder,
    readonly node: Node,
    readonly axes: readonly Axis[] = node.data.dims,
  ) {
    super();
  }

  get description(): string {
    return `a tensor [${this.axes.map((axis) => axis ?? 1).join(", ")}]`;
  }

  get dtype(): DType {
    return this.node.data.dtype;
  }

  override get truth(): boolean {
    throw new Untranslatable("a branch on the value of a tensor has no translation");
  }

  with(node: Node, axes = this.axes): Tensor {
    return new Tensor(this.layer, node, axes);
  }

  /** Another value as a tensor of the same layer. */
  beside(value: Py): Tensor {
    return asTensor(this.layer, value);
  }

  position(axis: Py): number {
    return positionIn(this.axes.length, axis, "axis");
  }

  /** The positions that an `axis` argument means. None means all. */
  positions(axis: Py): number[] {
    return axis === null ? [...this.axes.keys()] : [axis].flat().map((one) => this.position(one));
  }

  unary(kernel: UnaryKernel): Tensor {
    const { node } = this;
    if (kernel === "neg" && node.is(unary) && node.facts.kernel === kernel)
      return this.with(node.facts.x);
    return this.with(applyUnary(this.layer, kernel, this.node));
  }

  cast(dtype: DType): Tensor {
    return this.with(applyCast(this.layer, this.node, dtype));
  }

  /** As `tf.shape` gives it. */
  get extents(): Py[] {
    return this.axes.map((axis) => (axis ? new Extent(this, axis) : 1));
  }

  override operate(operator: Operator, left: Py, right: Py): Py | undefined {
    return left === null || right === null
      ? undefined
      : operated(this.layer, operator, left, right);
  }

  override negate(operator: "-" | "~"): Py {
    if (operator === "~" && this.dtype !== "bool") throw unfit(this, "a bool");
    return this.unary(operator === "-" ? "neg" : "not");
  }

  override item(index: Py): Py {
    return indexed(this, index);
  }

  override assignedTo(name: string): void {
    if (!pythonNames.has(this.node)) pythonNames.set(this.node, name);
  }

  override attribute(name: string): Py {
    const shape = (): Py => new StaticShape(this.axes.map((axis) => (axis ? axis.size : 1)));
    if (name === "dtype") return this.dtype;
    if (name === "shape") return shape();
    if (name === "get_shape") return builtin(name, "", shape);
    if (name === "__abs__") return builtin(name, "", () => this.unary("abs"));
    return super.attribute(name);
  }
}

class StaticShape extends Namespace {
  constructor(private readonly sizes: Py[]) {
    super("a shape", {
      ndims: () => sizes.length,
      rank: () => sizes.length,
      dims: () => sizes.map((size) => new Namespace("a size", { value: () => size })),
      as_list: () => builtin("as_list", "", () => [...sizes]),
    });
  }

  override plain(): Py {
    return this.sizes;
  }
}

/** An entry of `tf.shape(x)`. It keeps its dim, so that a tensor made with it gets that dim. */
export class Extent extends PyObject {
  constructor(
    readonly of: Tensor,
    readonly dim: Dim,
  ) {
    super();
  }

  get description(): string {
    return `a tensor with the size of ${this.dim}`;
  }

  override get truth(): boolean {
    return this.tensor.truth;
  }

  get tensor(): Tensor {
    const { layer, node } = this.of;
    const data = new Data({ dims: [], dtype: "int32" });
    return new Tensor(layer, layer.add(dimValue, { dim: this.dim, of: node }, data));
  }

  override plain(): Py | undefined {
    return this.dim.size ?? undefined;
  }

  override operate(operator: Operator, left: Py, right: Py): Py | undefined {
    return operated(this.of.layer, operator, left, right);
  }
}

export function naturalDType(value: Py): DType {
  if (Array.isArray(value)) {
    const types = value.map(naturalDType);
    return types.includes("float32") ? "float32" : (types[0] ?? "float32");
  }
  return value instanceof Float ? "float32" : typeof value === "boolean" ? "bool" : "int32";
}

export function filledWith(
  layer: LayerBuilder,
  axes: readonly Axis[],
  value: number,
  dtype: DType,
): Tensor {
  const data = new Data({ dims: realDims(axes), dtype });
  const typed = dtype === "bool" ? Boolean(value) : dtype === "int32" ? Math.trunc(value) : value;
  return new Tensor(layer, layer.add(constant, { value: typed }, data), axes);
}

/** As `tf.convert_to_tensor`. */
export function asTensor(layer: LayerBuilder, given: Py, dtype?: DType): Tensor {
  const value = plain(given);
  if (value instanceof Tensor) return value;
  if (value instanceof Extent) return value.tensor;
  if (typeof value === "string") throw new Untranslatable("nn has no tensors of strings");
  const type = dtype ?? naturalDType(value);
  if (!Array.isArray(value)) {
    const number = numberIn(value);
    if (number === undefined) throw unfit(value, "a tensor");
    return filledWith(layer, [], number, type);
  }
  const sizes: number[] = [];
  let items: Py[] = [value];
  while (Array.isArray(items[0])) {
    const { length } = items[0];
    if (items.some((row) => asList(row).length !== length))
      throw new PythonError("the rows of a constant differ in length");
    sizes.push(length);
    items = items.flatMap(asList);
  }
  const data = new Data({ dims: freshDims(layer, sizes), dtype: type });
  return new Tensor(layer, layer.add(array, { values: items.map(asNumber) }, data));
}

/** Static dims for axes that the code makes. */
export function freshDims(
  layer: LayerBuilder,
  sizes: readonly number[],
  taken: readonly Axis[] = [],
): Dim[] {
  const used = [...taken];
  return sizes.map((size) => {
    for (let index = 0; ; index++) {
      const dim = layer.newDim("feature", size, undefined, `static:${index}`);
      if (used.includes(dim)) continue;
      used.push(dim);
      return dim;
    }
  });
}

/** Broadcasts from the right, as TensorFlow does. Afterwards one position is one dim in all. */
export function aligned(tensors: readonly Tensor[]): { nodes: Node[]; axes: Axis[] } {
  const rank = Math.max(...tensors.map(({ axes }) => axes.length));
  const padded = tensors.map(({ axes }) => [
    ...new Array<Axis>(rank - axes.length).fill(null),
    ...axes,
  ]);
  const axes: Axis[] = [];
  for (let position = 0; position < rank; position++) {
    const dims = realDims(padded.map((row) => row[position]));
    const long = dims.filter((dim) => dim.size !== 1);
    const isOwn = (dim: Dim): boolean => dim.traits.owner === tensors[0].layer.path;
    const chosen = long.find((dim) => !isOwn(dim)) ?? long.at(0) ?? dims.at(0) ?? null;
    const misfit = long.find(
      (dim) => dim.size !== chosen?.size || (dim === Dim.batch) !== (chosen === Dim.batch),
    );
    if (chosen && misfit) {
      tensors[0].layer.learnSizes(chosen, misfit);
      const message = `${tensors.map((x) => x.description).join(" and ")} do not broadcast`;
      throw chosen.size === null || misfit.size === null
        ? new Untranslatable(message)
        : new PythonError(message);
    }
    if (chosen === Dim.batch && axes.includes(chosen))
      throw new Untranslatable("it pairs each sequence of the batch with every other");
    axes.push(chosen && axes.includes(chosen) ? chosen.copy() : chosen);
  }
  const nodes = tensors.map(({ layer, node }, index) => {
    const pairs = padded[index].flatMap((dim, position) =>
      dim ? [[dim, axes[position] as Dim] as const] : [],
    );
    const stretched = pairs.filter(([dim, common]) => dim.size === 1 && common.size !== 1);
    const slim = squeezed(
      layer,
      node,
      stretched.map(([dim]) => dim),
    );
    return renamed(
      layer,
      slim,
      pairs.filter((pair) => !stretched.includes(pair)),
    );
  });
  return { nodes, axes };
}

/** Numbers stay numbers, so that the generated code shows them. */
function operandsOf(
  layer: LayerBuilder,
  values: readonly Py[],
): { operands: Operand[]; axes: Axis[] } {
  const numbers = values.map(numberIn);
  if (!numbers.includes(undefined)) numbers[0] = undefined;
  const tensors = values.filter((_, index) => numbers[index] === undefined);
  const { nodes, axes } = aligned(tensors.map((value) => asTensor(layer, value)));
  return { operands: numbers.map((number) => number ?? (nodes.shift() as Node)), axes };
}

/** A Python number takes on the type of the tensor beside it, if that can hold it. */
function commonDType(operands: readonly Operand[]): DType | undefined {
  const types = operands.flatMap((one) =>
    typeof one !== "number" ? one.data.dtype : Number.isInteger(one) ? [] : "float32",
  );
  return (["float32", "int32", "bool"] as const).find((type) => types.includes(type));
}

function resultData(operands: readonly Operand[], axes: readonly Axis[], dtype: DType): Data {
  const labels = operands.map((one) => (typeof one === "number" ? undefined : one.data.sparseDim));
  return new Data({
    dims: realDims(axes),
    dtype,
    sparseDim: dtype === "int32" ? labels.find(Boolean) : undefined,
  });
}

const predicates = [
  "equal",
  "notEqual",
  "less",
  "lessEqual",
  "greater",
  "greaterEqual",
  "and",
  "or",
];

export function combined(layer: LayerBuilder, kernel: BinaryKernel, first: Py, second: Py): Tensor {
  const { operands, axes } = operandsOf(layer, [first, second]);
  const [left, right] = operands;
  const arithmetic = kernel === "div" ? "float32" : (commonDType(operands) as DType);
  const data = resultData(operands, axes, predicates.includes(kernel) ? "bool" : arithmetic);
  return new Tensor(layer, layer.add(binary, { kernel, left, right }, data), axes);
}

export function selected(condition: Tensor, ifTrue: Py, ifFalse: Py): Tensor {
  const { layer } = condition;
  if (numberIn(ifTrue) === 1 && numberIn(ifFalse) === 0)
    return condition.cast("bool").cast(naturalDType([ifTrue, ifFalse]));
  const { operands, axes } = operandsOf(layer, [ifTrue, ifFalse, condition.cast("bool")]);
  const sides = operands.slice(0, 2);
  const data = resultData(sides, axes, commonDType(sides) ?? naturalDType([ifTrue, ifFalse]));
  const facts = { condition: operands[2] as Node, ifTrue: sides[0], ifFalse: sides[1] };
  return new Tensor(layer, layer.add(select, facts, data), axes);
}
