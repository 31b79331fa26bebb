import type { Dim } from "../core/dim";
import { product } from "../core/host";
import { expanded, sizesOf } from "../core/layout";
import type { Tensor } from "../core/tensor";
import { length } from "../sources/creation";

/** The unpadded label sequences of `x`, row-major over `rest`. */
export function sequencesOf(x: Tensor, axis: Dim, rest: readonly Dim[]): number[][] {
  const labels = expanded(x, [...rest, axis]).dataSync();
  return lengthsOver(axis, rest).map((count, row) =>
    Array.from(labels.subarray(row * axis.size, row * axis.size + count)),
  );
}

export function lengthsOver(axis: Dim, rest: readonly Dim[]): number[] {
  if (!axis.extent?.lengths) return new Array<number>(product(sizesOf(rest))).fill(axis.size);
  return Array.from(expanded(length(axis), rest).dataSync());
}
