import { context, NnError } from "../core/context";
import { batchDim, type Dim, type Extent, hasDim } from "../core/dim";
import { allocate, type DType, type HostValues, product, stridesOf } from "../core/host";
import { isInScope } from "../core/scope";
import { Tensor } from "../core/tensor";

/** The type of one input of a model, as an entry of RETURNN's `extern_data` gives it. */
export interface DataSpec {
  readonly dims: readonly Dim[];
  readonly sparseDim?: Dim;
  readonly dtype?: DType;
}

/** A model's inputs by name. */
export type ExternData = Readonly<Record<string, DataSpec>>;

/** Nested arrays, in which sequences may differ in length, or a flat row-major array. */
export type TensorValues = number | boolean | ArrayLike<number> | readonly TensorValues[];

/** The lengths and the shape of an input, where its values do not show them. */
export interface InputOptions {
  /** One length per sequence; by dim if several are dynamic. */
  readonly lengths?: ArrayLike<number> | ReadonlyMap<Dim, ArrayLike<number>>;
  /** For flat values whose shape does not follow from the dims and lengths. */
  readonly shape?: readonly number[];
}

/** For `tensor`: lengths and shape as for `input`, and the dtype or sparse dim. */
export type TensorOptions = InputOptions & Omit<DataSpec, "dims">;

/** Makes a tensor from a copy of `values`. Sequences of unequal length are padded with zeros. */
export function tensor(
  values: TensorValues,
  dims: readonly Dim[],
  options: TensorOptions = {},
): Tensor {
  const { sparseDim, dtype = defaultDType(values, sparseDim) } = options;
  const lengths = lengthsByDim(dims, options.lengths);
  const isFlat = isList(values) && dims.length > 0 && !isList(values[0]);
  const shape = isFlat
    ? (options.shape ?? flatShape(values.length, dims, lengths))
    : nestedShape(values, dims, lengths);
  if (isFlat && (shape.length !== dims.length || product(shape) !== values.length)) {
    throw new NnError(`${values.length} values do not fill [${dims.join(", ")}] as [${shape}]`);
  }
  const extents = dims.map((dim, axis) =>
    extentOf(dim, shape[axis], lengths.get(dim), dims, shape),
  );
  const flat = allocate(dtype, product(shape));
  copyNested(values, flat, 0, isFlat ? [1] : stridesOf(shape));
  const result = new Tensor(flat, [...dims], dtype, sparseDim, extents);
  result.name = "input";
  if (!isInScope()) context.epoch++;
  result.bindDims();
  return result;
}

/** Makes the input that an entry of `externData` describes. */
export function input(spec: DataSpec, values: TensorValues, options: InputOptions = {}): Tensor {
  return tensor(values, spec.dims, { ...options, sparseDim: spec.sparseDim, dtype: spec.dtype });
}

function isList(
  values: TensorValues | undefined,
): values is Exclude<TensorValues, number | boolean> {
  return typeof values === "object" && values !== null;
}

function defaultDType(values: TensorValues, sparseDim: Dim | undefined): DType {
  if (sparseDim || values instanceof Int32Array) return "int32";
  if (isList(values) && values.length > 0) return defaultDType(values[0], undefined);
  return typeof values === "boolean" ? "bool" : "float32";
}

function lengthsByDim(dims: readonly Dim[], given: InputOptions["lengths"]): Map<Dim, number[]> {
  if (!given) return new Map();
  const dynamic = dims.filter((dim) => !dim.isStatic && dim.kind !== "batch");
  if ("length" in given) {
    if (dynamic.length === 1) return new Map([[dynamic[0], Array.from(given)]]);
    throw new NnError(
      `[${dims.join(", ")}] has ${dynamic.length} dynamic dims beside the batch; ` +
        "give lengths as a Map from dim to lengths",
    );
  }
  return new Map(
    [...given].map(([dim, lengths]) => {
      const own = dynamic.find((candidate) => candidate.equals(dim));
      if (!own) throw new NnError(`${dim} is not a dynamic dim of [${dims.join(", ")}]`);
      return [own, Array.from(lengths)];
    }),
  );
}

function flatShape(count: number, dims: readonly Dim[], lengths: Map<Dim, number[]>): number[] {
  const batchSize = [...lengths.values()].at(0)?.length;
  const sizes = dims.map((dim) => {
    if (dim.isStatic) return dim.size;
    if (dim.kind === "batch") return batchSize;
    const own = lengths.get(dim);
    return own && lengths.size > 1 ? Math.max(0, ...own) : undefined;
  });
  const known = sizes.filter((size) => size !== undefined);
  if (known.length < dims.length - 1) {
    throw new NnError(`flat values do not tell the sizes of [${dims.join(", ")}]; give shape`);
  }
  return sizes.map((size) => size ?? Math.floor(count / product(known)));
}

/** Also enters into `lengths` those that the nesting shows. */
function nestedShape(
  values: TensorValues,
  dims: readonly Dim[],
  lengths: Map<Dim, number[]>,
): number[] {
  const seen = dims.map(() => new Set<number>());
  const perSequence = dims.map((): number[] => []);
  const visit = (item: TensorValues, axis: number, sequence: number): void => {
    if (isList(item) === (axis === dims.length)) {
      throw new NnError(
        `the values are not nested ${dims.length} deep, as [${dims.join(", ")}] is`,
      );
    }
    if (!isList(item)) return;
    seen[axis].add(item.length);
    perSequence[axis][sequence] = item.length;
    for (let index = 0; index < item.length; index++) {
      visit(item[index], axis + 1, axis === 0 ? index : sequence);
    }
  };
  visit(values, 0, 0);
  return dims.map((dim, axis) => {
    if (seen[axis].size <= 1) return [...seen[axis]].at(0) ?? (dim.isStatic ? dim.size : 0);
    if (dim.isStatic || dims[0].kind !== "batch") {
      throw new NnError(`the values differ in size along ${dim}: ${[...seen[axis]].join(", ")}`);
    }
    const found = Array.from({ length: perSequence[0][0] }, (_, at) => perSequence[axis][at] ?? 0);
    if (!lengths.has(dim)) lengths.set(dim, found);
    return Math.max(...seen[axis]);
  });
}

function extentOf(
  dim: Dim,
  size: number,
  lengths: readonly number[] | undefined,
  dims: readonly Dim[],
  shape: readonly number[],
): Extent {
  if (dim.isStatic && dim.size !== size) throw new NnError(`${size} values were given for ${dim}`);
  if (!lengths) return dim.isStatic ? dim.requireExtent() : { size };
  if (!hasDim(dims, batchDim)) throw new NnError(`lengths of ${dim} need nn.batchDim in the dims`);
  const batchSize = shape[dims.findIndex((other) => other.equals(batchDim))];
  const isValid = (length: number): boolean =>
    Number.isInteger(length) && length >= 0 && length <= size;
  if (lengths.length !== batchSize || !lengths.every(isValid)) {
    throw new NnError(
      `${dim} needs ${batchSize} lengths from 0 to ${size}, but got [${lengths.join(", ")}]`,
    );
  }
  return {
    size,
    lengths: { dims: [batchDim], shape: [batchSize], values: Int32Array.from(lengths) },
  };
}

function copyNested(item: TensorValues, into: HostValues, at: number, strides: number[]): void {
  if (!isList(item)) into[at] = Number(item);
  else if (strides.length === 1) into.set(item as ArrayLike<number>, at);
  else {
    const inner = strides.slice(1);
    for (let index = 0; index < item.length; index++) {
      copyNested(item[index], into, at + index * strides[0], inner);
    }
  }
}
