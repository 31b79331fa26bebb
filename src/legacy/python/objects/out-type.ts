// What an `out_type` says of a layer's output.
import { Data, type DType } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import { expanded, renamed, squeezed } from "../../layers/axes/views";
import { applyCast, cast } from "../../layers/math/elementwise";
import type { LayerBuilder } from "../../resolve/builder";
import { asDType } from "../library/entry";
import { asInteger, asList, Builtin, isTrue, Namespace, type Py, unfit } from "../values";
import { realDims } from "./axis";
import { DimObject } from "./config-values";
import { DataObject, Lengths } from "./data-object";
import { freshDims, type Tensor } from "./tensor";

/** The arguments of `Data(...)`, or an `out_type` dict. */
export type TypeOptions = ReadonlyMap<Py, Py>;

class DeclaredData extends Namespace {
  constructor(readonly options: TypeOptions) {
    super("a Data", {});
  }
}

export const dataConstructor = new Builtin("returnn.Data", ({ positional, keywords }) => {
  const leading = ["name", "dims", "dtype"].slice(0, positional.length);
  const options = new Map<Py, Py>([
    ...leading.map((key, index): [Py, Py] => [key, positional[index]]),
    ...keywords,
  ]);
  if (!["shape", "dims", "dim_tags"].some((key) => options.has(key))) {
    const time = options.get("time_dim_axis") === null ? [] : [null];
    options.set(
      "shape",
      isTrue(options.get("sparse") ?? null) ? time : [...time, options.get("dim") ?? null],
    );
  }
  if (!options.has("dtype"))
    options.set(
      "dtype",
      isTrue(options.get("sparse") ?? options.get("sparse_dim") ?? null) ? "int32" : "float32",
    );
  if (!options.has("sparse_dim")) options.set("sparse", options.get("sparse") ?? false);
  return new DeclaredData(options);
});

/** What a function given as `out_type` returned. */
export function optionsOf(value: Py): TypeOptions {
  if (value instanceof DeclaredData) return value.options;
  if (!(value instanceof DataObject)) throw unfit(value, "a Data");
  const { sparseDim, dtype } = value.type;
  return new Map<Py, Py>([
    ["dims", realDims(value.tensor.axes).map((dim) => new DimObject(dim))],
    ["dtype", dtype],
    ["time_dim_axis", value.attribute("time_dim_axis")],
    sparseDim ? ["sparse_dim", new DimObject(sparseDim)] : ["sparse", false],
  ]);
}

function isGuess(dim: Dim): boolean {
  return dim.traits.source === "guess";
}

/** The output that RETURNN expects of the layer. Sources are laid out like it. */
export class OutType {
  readonly dims: readonly Dim[];
  readonly dtype?: DType;
  /** Those of the dims that only a size in the `out_type` stands for. */
  private readonly invented = new Set<Dim>();

  /** `common` is the sources broadcast together. */
  constructor(
    private readonly layer: LayerBuilder,
    private readonly options: TypeOptions,
    private readonly common: Data,
  ) {
    const dtype = options.get("dtype") ?? null;
    this.dtype = dtype === null ? undefined : asDType(dtype);
    this.dims = this.declaredDims() ?? common.dims;
  }

  /** For a layer whose code says nothing of its result. */
  get data(): Data {
    const { layer, common } = this;
    const size = this.size;
    const resizes =
      this.dims === common.dims &&
      common.feature &&
      size !== undefined &&
      size !== common.feature.size;
    const dims = resizes
      ? common.withFeature(layer.declaredOutDim() ?? layer.newDim("feature", size)).dims
      : this.dims;
    const isSparse = isTrue(this.options.get("sparse") ?? null);
    return this.typed(dims, this.dtype ?? (isSparse ? "int32" : common.dtype), common.sparseDim);
  }

  /** The code's result as the layer's output. Where its shape is not the declared one, its own counts. */
  conform(result: Tensor): Node {
    const { layer } = this;
    const fits = result.axes.length === this.dims.length;
    const renames: [Dim, Dim][] = [];
    const dims: Dim[] = [];
    for (const [position, axis] of result.axes.entries()) {
      const declared =
        fits && !result.axes.includes(this.dims[position]) ? this.dims[position] : undefined;
      const isSame = axis && declared && axis.size === declared.size && axis.size !== null;
      if (isSame && !this.invented.has(declared)) renames.push([axis, declared]);
      const filler = (): Dim =>
        declared && (declared.size ?? 1) === 1
          ? declared
          : freshDims(layer, [1], [...dims, ...result.axes])[0];
      dims.push(renames.find(([old]) => old === axis)?.[1] ?? axis ?? filler());
    }
    const x = applyCast(layer, renamed(layer, result.node, renames), this.dtype ?? result.dtype);
    const data = this.typed(dims, x.data.dtype, this.common.sparseDim);
    const { sparseDim } = data;
    const labelled =
      sparseDim === x.data.sparseDim ? x : layer.add(cast, { x }, x.data.with({ sparseDim }));
    return expanded(layer, labelled, data);
  }

  /** `x` without the axes that a loop's trial made up and that the output lacks. */
  withoutGuesses(x: Node): Node {
    return squeezed(
      this.layer,
      x,
      x.data.dims.filter((dim) => isGuess(dim) && !this.dims.includes(dim)),
    );
  }

  private get size(): number | undefined {
    const dim = this.options.get("dim") ?? null;
    return dim === null ? (this.layer.declaredOutDim()?.size ?? undefined) : asInteger(dim);
  }

  private typed(dims: readonly Dim[], dtype: DType, inherited: Dim | undefined): Data {
    const { options, common } = this;
    const role = (key: string, usual: Dim | undefined): Dim | null | undefined => {
      const axis = options.get(key);
      if (axis === undefined) return this.dims === common.dims ? usual : undefined;
      return axis === null ? null : dims.at(asInteger(axis));
    };
    const sparseDim = dtype === "int32" ? this.sparseDim(inherited) : undefined;
    const time = role("time_dim_axis", common.time ?? undefined);
    return new Data({
      dims,
      dtype,
      sparseDim,
      time,
      feature: role("feature_dim_axis", common.feature),
      isFeatureNamed: common.isFeatureNamed || options.has("feature_dim_axis"),
    });
  }

  private sparseDim(inherited: Dim | undefined): Dim | undefined {
    const { layer, options, size } = this;
    const tag = options.get("sparse_dim");
    if (tag instanceof DimObject) return tag.dim;
    if (!isTrue(options.get("sparse") ?? Boolean(inherited))) return undefined;
    if (size === undefined || size === inherited?.size)
      return options.get("dim") === null ? undefined : inherited;
    return layer.declaredOutDim() ?? layer.newDim("feature", size, "classes");
  }

  private declaredDims(): Dim[] | undefined {
    const { options, common, layer } = this;
    const tags = options.get("dims") ?? options.get("dim_tags") ?? null;
    if (tags !== null) {
      return asList(tags).map((tag) => {
        if (tag instanceof DimObject) return tag.dim;
        throw unfit(tag, "a dim tag");
      });
    }
    const shape = options.get("shape") ?? null;
    if (shape === null) return undefined;
    const free = common.dims.filter((dim) => dim !== Dim.batch && !isGuess(dim));
    const sizes = options.get("size_placeholder");
    const dims = asList(shape).flatMap((extent, position) => {
      const lengths = sizes instanceof Map ? sizes.get(position) : undefined;
      if (lengths instanceof Lengths) return lengths.dim;
      const size = extent === null ? null : asInteger(extent);
      const index = free.findIndex((dim) => dim.size === size);
      if (index >= 0) return free.splice(index, 1);
      // In a loop, this is the loop's own axis, or one that a trial does not know yet.
      if (size === null) return [];
      const isLast = position === asList(shape).length - 1;
      const dim = layer.newDim(
        isLast ? "feature" : "spatial",
        size,
        undefined,
        `shape:${position}`,
      );
      this.invented.add(dim);
      return dim;
    });
    const batchAxis = options.has("batch_dim_axis") ? (options.get("batch_dim_axis") ?? null) : 0;
    return batchAxis === null ? dims : dims.toSpliced(asInteger(batchAxis), 0, Dim.batch);
  }
}
