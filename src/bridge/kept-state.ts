// The state of a wrapped layer, between the old graph's form and nn's.
import type { KeptValues } from "../legacy/run/kept-state";
import { batchDim, SpatialDim } from "../nn/core/dim";
import { LayerState, tensorsByPath } from "../nn/core/state";
import { Tensor } from "../nn/core/tensor";

export function keptValuesOf(state: LayerState | undefined): KeptValues {
  return new Map(
    [...tensorsByPath(state)].map(([name, x]) => [
      name,
      { values: Float32Array.from(x.hostValues()), shape: [...x.shape] },
    ]),
  );
}

export function layerStateOf(kept: KeptValues): LayerState {
  const tensors = [...kept].map(([name, { values, shape }]) => {
    const dims = shape.map((size, axis) => (axis > 0 ? SpatialDim(`axis${axis}`, size) : batchDim));
    return [name, new Tensor(values, dims, "float32")];
  });
  return new LayerState(Object.fromEntries(tensors));
}
