// Between the model's tensors, whose axes are dims, and plain arrays.
import { DictReader } from "../../bridge/layer-dict";
import { fileOrder, isDynamic, lengthsOf } from "../../data/results/tensors";
import type { NetData } from "../../legacy/graph/data";
import type { ValueAxis } from "../../legacy/run/options";
import * as nn from "../../nn";
import type { LabelledArray } from "../checks/arrays";
import { dtypeOf } from "./device-arrays";

export function axesOf(tensor: nn.Tensor, dims: readonly nn.Dim[] = tensor.dims): ValueAxis[] {
  return dims.map((dim) => {
    const kind = dim.kind === "batch" ? "batch" : dim.isStatic ? "static" : "dynamic";
    if (!tensor.has(dim)) return { kind, name: dim.name, size: dim.size };
    return { kind, name: dim.name, size: tensor.size(dim), lengths: lengthsOf(tensor, dim) };
  });
}

/** As in RETURNN, a beam is part of the batch axis. */
export function toArray(tensor: nn.Tensor): LabelledArray {
  const hasBeam = tensor.beamDim !== undefined && tensor.has(nn.batchDim);
  const order = hasBeam ? fileOrder(tensor) : tensor.dims;
  const axes = axesOf(tensor, order);
  if (hasBeam) axes.splice(0, 2, { ...axes[0], size: axes[0].size * axes[1].size });
  return { values: tensor.data(order), axes };
}

/** The entries of `externData`, in the terms of a net's inputs. */
export function describeInputs(externData: nn.ExternData): Map<string, NetData> {
  const reader = new DictReader();
  return new Map(Object.entries(externData).map(([key, spec]) => [key, reader.data(spec)]));
}

/** Undefined if the array's axes cannot be the input's dims, in their order or another. */
export function toInput(spec: nn.DataSpec, { values, axes }: LabelledArray): nn.Tensor | undefined {
  const free = [...spec.dims];
  const dims = axes.flatMap(({ kind, size }) => {
    const fits = (dim: nn.Dim): boolean =>
      kind === "batch"
        ? dim.kind === "batch"
        : kind === "dynamic"
          ? isDynamic(dim)
          : dim.isStatic && dim.size === size;
    return free.some(fits) ? free.splice(free.findIndex(fits), 1) : [];
  });
  if (free.length > 0 || dims.length < axes.length) return undefined;
  const hasBatch = axes.some(({ kind }) => kind === "batch");
  const lengths = new Map(
    axes.flatMap((axis, at) =>
      axis.lengths && hasBatch ? [[dims[at], axis.lengths] as const] : [],
    ),
  );
  const options = {
    ...spec,
    dtype: spec.dtype ?? dtypeOf(values),
    lengths,
    shape: axes.map(({ size }) => size),
  };
  return nn.tensor(dims.length > 0 ? values : values[0], dims, options);
}
