import { concatPadded, piece, splitInto, stackValues } from "../../legacy/layers/axes/joining";
import { nn, variable } from "../../program/build";
import { furtherResults } from "../further-results";
import { leakWarning } from "../sequence/new-dim";
import { translation } from "../translation";

export const joiningTranslations = [
  translation(concatPadded, (to, { parts, outDim }) => {
    if (parts.slice(0, -1).some(({ dim }) => dim.isDynamic)) to.note(leakWarning);
    const call = nn(
      "concatPadded",
      ...parts.map(({ x, dim }) => [to.value(x), to.dim(dim)] as const),
    );
    return to.withDims(call, to.dims.isKnown(outDim) ? [] : [outDim]);
  }),

  translation(stackValues, (to, { values, outDim }) =>
    nn(
      "stack",
      values.map((x) => to.value(x)),
      { outDim: to.dim(outDim) },
    ),
  ),

  translation(splitInto, (to, { x, axis, outDims }, node) => {
    const pieces = outDims.map((_, index) => variable("tensor", `${node.layer}_${index}`));
    const options = {
      axis: to.unlessOnlyFeature(x, axis),
      outDims: outDims.map((dim) => to.dim(dim)),
    };
    to.add(pieces, nn("split", to.value(x), options));
    furtherResults.set(node, pieces);
    return to.value(x);
  }),

  translation(piece, (_, { of, index }) => furtherResults.get(of)?.[index]),
];
