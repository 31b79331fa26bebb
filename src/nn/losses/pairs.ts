import * as kernels from "../../backend";
import { replaceDim } from "../axes/shape";
import { type Dim, SpatialDim } from "../core/dim";
import { expanded, otherDims, reshaped } from "../core/layout";
import { composite, primitive, wrap } from "../core/primitive";
import type { Tensor } from "../core/tensor";
import { maximum, relu, rsqrt, square, where } from "../math/elementwise";
import { dot, reduce } from "../math/reduce";
import { maskPadding } from "../sequence/masking";
import { ones } from "../sources/creation";

/** The unpadded positions over `places`, in one row along `outDim`. */
function listed(source: Tensor, places: readonly Dim[], kept: number[], outDim: Dim): Tensor {
  return primitive("listFrames", [source], { places, outDim }, (x) => {
    const rest = otherDims(x, places);
    const flat = reshaped(expanded(x, [...places, ...rest]), [-1, ...rest.map(({ size }) => size)]);
    return wrap(kernels.gather(flat, kernels.tf.tensor1d(kept, "int32"), 0), [outDim, ...rest]);
  });
}

/**
 * RETURNN's triplet loss, over all pairs of embeddings in the batch: the cosine distance of those
 * with equal labels, and what the others lack of `margin`. As in RETURNN, the label 0 counts as
 * equal to every label.
 */
export function pairLoss(
  embeddings: Tensor,
  labels: Tensor,
  { margin, axis = embeddings.featureDim }: { margin: number; axis?: Dim },
): Tensor {
  return composite("pairLoss", [embeddings, labels], () => {
    const places = otherDims(embeddings, [axis]);
    const inside = [...maskPadding(ones(places)).data(places)];
    const kept = inside.flatMap((isInside, at) => (isInside ? [at] : []));
    const [from, to] = [SpatialDim("rows", kept.length), SpatialDim("columns", kept.length)];
    const [vectors, own] = [embeddings, labels].map((x) => listed(x, places, kept, from));
    const units = vectors.mul(
      rsqrt(maximum(reduce(square(vectors), { mode: "sum", axis }), 1e-15)),
    );
    const distances = dot(units, replaceDim(units, { from, to }), { reduce: axis }).neg().add(1);
    const others = replaceDim(own, { from, to });
    const costs = where(
      own.eq(others).or(others.eq(0)),
      distances,
      relu(distances.neg().add(margin)),
    );
    return reduce(costs, { mode: "sum", axis: [from, to] }).mul(0.5);
  });
}
