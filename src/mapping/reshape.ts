import { mergeDims, retag, splitDims, takeLengths } from "../legacy/layers/reshape";
import { nn } from "../program/build";
import { translation, unless } from "./translation";

export const reshapeTranslations = [
  translation(splitDims, (to, { x, axis, parts, padValue }) => {
    const dims = parts.map((part) => to.dim(part));
    return nn("splitDims", to.value(x), {
      axis: to.dim(axis),
      dims,
      padValue: unless(padValue, 0),
    });
  }),

  translation(mergeDims, (to, { x, dims, outDim }) => {
    const options = { dims: dims.map((dim) => to.dim(dim)) };
    if (!to.dims.isKnown(outDim))
      return to.withDims(nn("mergeDims", to.value(x), options), [outDim]);
    const merged = to.result();
    to.add([merged], nn("mergeDims", to.value(x), { ...options, outDim: to.dim(outDim) }));
    return merged;
  }),

  translation(takeLengths, (to, facts) => {
    const [axis, size] = [to.dim(facts.from), to.dim(facts.to)];
    const cut = to.result();
    to.add([cut], nn("sliceNd", to.value(facts.x), { axis, size }));
    return cut;
  }),

  translation(retag, (to, facts) =>
    nn("replaceDim", to.value(facts.x), { from: to.dim(facts.from), to: to.dim(facts.to) }),
  ),
];
