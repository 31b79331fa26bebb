import * as kernels from "../../backend";
import { primitive, wrap } from "../core/primitive";
import type { Tensor } from "../core/tensor";

export function stopGradient(source: Tensor): Tensor {
  return primitive("stopGradient", [source], {}, (x) =>
    wrap(kernels.stopGradient(x.raw), x.dims, x.sparseDim),
  );
}

export function scaleGradient(source: Tensor, factor: number): Tensor {
  return primitive("scaleGradient", [source], { factor }, (x) =>
    wrap(kernels.scaleGradient(x.raw, factor), x.dims),
  );
}
