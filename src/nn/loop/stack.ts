// Makes sequences of what the steps of a loop gave.
import { reshape } from "../../backend";
import { type Dim, SpatialDim } from "../core/dim";
import { observe, primitive, wrap } from "../core/primitive";
import { scope } from "../core/scope";
import type { Tensor } from "../core/tensor";
import { fromHostInts, rangeOverDim } from "../sources/creation";
import { gather, gatherFromBeam } from "../sequence/gather";
import type { LoopProgress } from "./progress";
import { stack, withDims } from "../axes/shape";

const untracedValues = new WeakSet<Tensor>();

/** For a loop's `stack`: keeps the values of each step's beam, hypotheses dropped later included. */
export function untraced(source: Tensor): Tensor {
  const result = primitive("untraced", [source], {}, (x) =>
    wrap(reshape(x.raw, x.shape), x.dims, x.sparseDim),
  );
  untracedValues.add(result);
  return result;
}

/** Joins the steps' values along `axis`, each traced back from the final beam. */
export function stacker(progress: LoopProgress, axis: Dim): (frames: readonly Tensor[]) => Tensor {
  const sources = progress.backtrack();
  const lengthDims = axis.extent?.lengths?.dims ?? [];
  const resolve = (x: Tensor): Tensor => {
    const pointers = x.beamDim && sources.get(x.beamDim);
    if (!pointers) return x;
    const [, size] = pointers.shape;
    const staysPut = untracedValues.has(x) && x.beamDim?.size === size;
    const values = staysPut ? pointers.values.map((_, row) => row % size) : pointers.values;
    return gatherFromBeam(x, fromHostInts({ ...pointers, values }));
  };
  return (frames) =>
    scope(() => {
      const outDim = axis.size > 0 ? axis : SpatialDim("steps", 1);
      const resolved = observe(undefined, () => frames.slice(0, outDim.size).map(resolve));
      const stacked = stack(resolved, { outDim });
      const cut =
        outDim === axis ? stacked : gather(stacked, { axis: outDim, indices: rangeOverDim(axis) });
      return withDims(cut, progress.axis ? [] : lengthDims);
    });
}
