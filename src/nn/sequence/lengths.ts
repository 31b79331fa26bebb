import { NnError } from "../core/context";
import { type Dim, SpatialDim } from "../core/dim";
import { dimWithLengths, standIn } from "../core/new-dims";
import { composite, primitive, wrap } from "../core/primitive";
import type { Tensor } from "../core/tensor";
import { dimValue, rangeOverDim, toHostInts } from "../sources/creation";
import { maximum, minimum, where } from "../math/elementwise";
import { gather } from "./gather";
import { asTensor } from "./slicing";
import { isIntercepted } from "../core/intercept";

function dimOfLengths(name: string, lengths: Tensor, size?: number): Dim {
  if (lengths.dtype !== "int32") throw new NnError(`${lengths} holds no whole numbers`);
  const counts = toHostInts(maximum(lengths, 0));
  const isUnpadded = counts.dims.length === 0 && size === undefined;
  return isUnpadded
    ? SpatialDim(name).bind({ size: counts.values[0] })
    : dimWithLengths(name, counts, size);
}

/** A new dim with these lengths, and 0, 1, 2 … along it. */
export function rangeFromLength(lengths: Tensor, options: { outDim?: Dim } = {}): [Tensor, Dim] {
  return composite("rangeFromLength", [lengths], () => {
    const outDim = standIn(options.outDim, dimOfLengths("range", lengths));
    return [
      primitive("rangeFromLength", [lengths], { outDim }, () => rangeOverDim(outDim)),
      outDim,
    ];
  });
}

/** The same frames along a new dim, whose sequences end elsewhere. */
export function withLengths(
  source: Tensor,
  { axis, lengths, ...options }: { axis: Dim; lengths: Tensor; outDim?: Dim },
): [Tensor, Dim] {
  return composite("withLengths", [source, lengths], () => {
    const size = source.size(axis);
    // An export traces on made-up values, which need not be valid.
    if (!isIntercepted() && lengths.hostValues().some((length) => length > size)) {
      throw new NnError(`${lengths} holds lengths above the ${size} frames of ${axis}`);
    }
    const outDim = standIn(options.outDim, dimOfLengths(axis.name, lengths, size));
    const result = primitive("withLengths", [source, lengths], { axis, outDim }, (x) =>
      wrap(x.raw, x.dims.with(x.axisOf(axis), outDim), x.sparseDim),
    );
    return [result, outDim];
  });
}

/** As `replaceDim`, but cuts the frames, or adds zeros, where `to` has another padded size. */
export function fitDim(x: Tensor, { from, to }: { from: Dim; to: Dim }): Tensor {
  return composite("fitDim", [x], () => {
    const [positions, size] = [rangeOverDim(to), dimValue(from)];
    const frames = gather(x, { axis: from, indices: minimum(positions, size.sub(1)) });
    return where(positions.lt(size), frames, asTensor(0, x));
  });
}
