import { retag } from "../../legacy/layers/axes/relabelling";
import { mergeDims, splitDims } from "../../legacy/layers/axes/reshape";
import { nn } from "../../program/build";
import { withOutDim } from "../sequence/new-dim";
import { translation, unless } from "../translation";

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
    if (outDim.size === null || !to.dims.isPlainProduct(outDim, dims)) {
      return withOutDim(to, "mergeDims", to.value(x), options, outDim);
    }
    const merged = to.result();
    to.add([merged], nn("mergeDims", to.value(x), options));
    return merged;
  }),

  translation(retag, (to, facts) =>
    nn("replaceDim", to.value(facts.x), { from: to.dim(facts.from), to: to.dim(facts.to) }),
  ),
];
