// RETURNN's `Data`, as custom code sees it.
import { type Data, Data as DataType } from "../../graph/data";
import { Dim } from "../../graph/dim";
import { lengthOf, range } from "../../layers/sources/values";
import { builtin, Namespace, type Py, PythonError, Untranslatable } from "../values";
import type { Axis } from "./axis";
import { combined, Extent, Tensor } from "./tensor";

/** The lengths that a tensor holds are those of this dim. */
export class Lengths extends Tensor {
  constructor(
    readonly of: Tensor,
    readonly dim: Dim,
  ) {
    super(of.layer, lengthOf(of.layer, of.node, dim));
  }
}

export class DataObject extends Namespace {
  /** `type` tells which axes are time and feature, and whether it is sparse. */
  constructor(
    readonly tensor: Tensor,
    readonly type: Data = tensor.node.data,
  ) {
    super("a Data", attributesOf(tensor, type));
  }

  override assignedTo(name: string): void {
    this.tensor.assignedTo(name);
  }
}

export function moved(x: Tensor, dim: Dim | undefined, position: number): Tensor {
  if (!dim || !x.axes.includes(dim)) return x;
  const others: Axis[] = x.axes.filter((axis) => axis !== dim);
  return x.with(x.node, others.toSpliced(position < 0 ? others.length : position, 0, dim));
}

function attributesOf(x: Tensor, type: Data): Record<string, () => Py> {
  const { layer, axes } = x;
  const { time, feature, sparseDim } = type;
  const axisOf = (dim: Dim | undefined): number | null =>
    dim && axes.includes(dim) ? axes.indexOf(dim) : null;
  const where = (isWanted: (axis: Dim) => boolean): number[] =>
    axes.flatMap((axis, position) => (axis && isWanted(axis) ? position : []));
  const sizes = (some: readonly Axis[]): Py[] => some.map((axis) => (axis ? axis.size : 1));
  const needed = (dim: Axis | undefined, role: string): Dim => {
    if (dim && axes.includes(dim)) return dim;
    // RETURNN moves some layers out of a loop, where they do have a time axis.
    const message = `${x.description} has no ${role} axis`;
    throw layer.scope.loop ? new Untranslatable(message) : new PythonError(message);
  };
  const lengths = (): Tensor => new Lengths(x, needed(time, "time"));
  const mask = (dim: Dim): Tensor => {
    const positions = layer.add(
      range,
      { dim, of: x.node },
      new DataType({ dims: [dim], dtype: "int32" }),
    );
    const spread = (kept: Dim): Axis[] => axes.map((axis) => (axis === kept ? axis : null));
    return combined(
      layer,
      "less",
      x.with(positions, spread(dim)),
      x.with(lengthOf(layer, x.node, dim), spread(Dim.batch)),
    );
  };
  const exceptBatch = axes.filter((axis) => axis !== Dim.batch);
  const methods: Record<string, readonly [signature: string, run: (...args: Py[]) => Py]> = {
    copy: ["", () => new DataObject(x, type)],
    copy_template: ["", () => new DataObject(x, type)],
    copy_as_batch_major: ["", () => new DataObject(moved(x, Dim.batch, 0), type)],
    copy_as_time_major: ["", () => new DataObject(moved(x, time, 0), type)],
    copy_with_feature_last: ["", () => new DataObject(moved(x, feature, -1), type)],
    copy_as_batch_spatial_major: [
      "",
      () => new DataObject(moved(moved(x, Dim.batch, 0), feature, -1), type),
    ],
    copy_as_batch_feature_major: [
      "",
      () => new DataObject(moved(moved(x, Dim.batch, 0), feature, 1), type),
    ],
    get_placeholder_as_batch_major: ["", () => moved(x, Dim.batch, 0)],
    get_placeholder_as_time_major: ["", () => moved(x, time, 0)],
    get_sequence_lengths: ["", lengths],
    get_dynamic_size: ["axis", (axis) => new Lengths(x, needed(axes[x.position(axis)], "such"))],
    get_sequence_mask: [
      "",
      () => {
        const { node, axes: spread } = mask(needed(time, "time"));
        return x.with(node, spread.filter(Boolean));
      },
    ],
    get_sequence_mask_broadcast: [
      "axis",
      (axis) => mask(needed(axis === null ? time : axes[x.position(axis)], "time")),
    ],
    get_batch_dim: ["", () => new Extent(x, needed(Dim.batch, "batch"))],
    time_dimension: ["", () => new Extent(x, needed(time, "time"))],
    get_dim: ["axis", (axis) => x.extents[x.position(axis)]],
    get_dynamic_axes: ["", () => where((dim) => dim.isDynamic)],
    get_static_axes: ["", () => where((dim) => dim.size !== null)],
    get_spatial_batch_axes: ["", () => where((dim) => type.spatialDims.includes(dim))],
    have_time_axis: ["", () => axisOf(time) !== null],
    have_batch_axis: ["", () => axisOf(Dim.batch) !== null],
    have_feature_axis: ["", () => axisOf(feature) !== null],
    get_axis_from_description: [
      "axis",
      (axis) => {
        if (typeof axis !== "string") return x.position(axis);
        return axisOf(layer.axis(x.node, axis, "eval"));
      },
    ],
  };
  return {
    ...Object.fromEntries(
      Object.entries(methods).map(([name, [signature, run]]) => [
        name,
        () => builtin(name, signature, run),
      ]),
    ),
    placeholder: () => x,
    raw_tensor: () => x,
    dtype: () => x.dtype,
    sparse: () => Boolean(sparseDim),
    dim: () => (sparseDim ?? feature)?.size ?? null,
    shape: () => sizes(exceptBatch),
    batch_shape: () => sizes(axes),
    ndim: () => exceptBatch.length,
    batch_ndim: () => axes.length,
    batch_dim_axis: () => axisOf(Dim.batch),
    time_dim_axis: () => axisOf(time),
    feature_dim_axis: () => axisOf(feature),
    is_batch_major: () => axes[0] === Dim.batch,
    is_time_major: () => axisOf(time) === 0,
    size_placeholder: () =>
      new Map(
        exceptBatch.flatMap((axis, position): [Py, Py][] =>
          axis?.isDynamic ? [[position, new Lengths(x, axis)]] : [],
        ),
      ),
  };
}
