import * as kernels from "../../backend";
import type { Dim } from "../core/dim";
import { primitive, wrap } from "../core/primitive";
import type { Tensor } from "../core/tensor";

/** Moves the values `shift` places along `axis`, in a ring that includes the padding. */
export function roll(source: Tensor, { axis, shift }: { axis: Dim; shift: number }): Tensor {
  return primitive("roll", [source], { axis, shift }, (x) => {
    const [place, size] = [x.axisOf(axis), x.size(axis)];
    const cut = size === 0 ? 0 : size - (((shift % size) + size) % size);
    const parts = [kernels.slice(x.raw, place, cut, size), kernels.slice(x.raw, place, 0, cut)];
    return wrap(kernels.concat(parts, place), x.dims, x.sparseDim);
  });
}
