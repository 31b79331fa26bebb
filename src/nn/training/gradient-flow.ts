import * as kernels from "../../backend";
import { primitive, wrap } from "../core/primitive";
import type { Tensor } from "../core/tensor";

/** Returns its input unchanged, and lets no gradient flow back. */
export function stopGradient(source: Tensor): Tensor {
  return primitive("stopGradient", [source], {}, (x) =>
    wrap(kernels.stopGradient(x.raw), x.dims, x.sparseDim),
  );
}

/** Returns its input unchanged, and multiplies the gradient that flows back by `factor`. */
export function scaleGradient(source: Tensor, factor: number): Tensor {
  return primitive("scaleGradient", [source], { factor }, (x) =>
    wrap(kernels.scaleGradient(x.raw, factor), x.dims),
  );
}
