import { asDims, type Dim } from "../core/dim";
import { primitive } from "../core/primitive";
import type { Operand, Tensor } from "../core/tensor";
import { where } from "../math/elementwise";
import { sequenceMask } from "../sources/creation";

/** Whether masking along `dim` would change `x`, in its values or by adding a dim. */
export function needsMask(x: Tensor, dim: Dim): boolean {
  const lengths = dim.extent?.lengths;
  if (!lengths) return false;
  const { size } = dim;
  return lengths.values.some((length) => length < size) || !lengths.dims.every((of) => x.has(of));
}

/** Puts `value` on the padded frames of the given dims, by default of all. */
export function maskPadding(
  source: Tensor,
  { axis = source.dims, value = 0 }: { axis?: Dim | readonly Dim[]; value?: Operand } = {},
): Tensor {
  const dims = asDims(axis);
  const inputs = typeof value === "object" ? [source, value] : [source];
  return primitive("maskPadding", inputs, { axis: dims, value }, (x) => {
    const filler = x.dtype === "bool" && typeof value === "number" ? value !== 0 : value;
    return dims.reduce((y, dim) => {
      source.axisOf(dim);
      return needsMask(y, dim) ? where(sequenceMask(dim), y, filler) : y;
    }, x);
  });
}
