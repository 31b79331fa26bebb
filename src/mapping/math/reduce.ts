import type { Dim } from "../../legacy/graph/dim";
import type { Node } from "../../legacy/graph/node";
import { dot, reduce, reduceOut } from "../../legacy/layers/math/reduce";
import { nn } from "../../program/build";
import type { Expression } from "../../program/program";
import { translation } from "../translation";
import type { Translator } from "../translator";

/** The `maskPadding` option, with a warning where padding counts. */
export function maskPaddingOption(
  to: Translator,
  masked: boolean,
  dims: readonly Dim[],
): false | undefined {
  if (masked || !dims.some((dim) => dim.isDynamic)) return undefined;
  to.note("As in the old net, padded frames count here.");
  return false;
}

/** The `outDim` of a function that divides `dim`; nothing where nn arrives at that dim by itself. */
export function dividedOutDim(to: Translator, dim: Dim, node: Node): Expression | undefined {
  const outDim = node.data.dims[node.inputs()[0].data.dims.indexOf(dim)];
  return to.dims.isPlainQuotient(outDim, dim) ? undefined : to.dim(outDim);
}

export const reduceTranslations = [
  translation(reduce, (to, { x, mode, dims, masked }) =>
    nn("reduce", to.value(x), {
      mode,
      axis: to.axes(dims),
      maskPadding: maskPaddingOption(to, masked, dims),
    }),
  ),

  translation(reduceOut, (to, { x, mode, dim, pieces }, node) =>
    nn("reduceOut", to.value(x), {
      mode,
      numPieces: pieces,
      axis: to.unlessOnlyFeature(x, dim),
      outDim: dividedOutDim(to, dim, node),
    }),
  ),

  translation(dot, (to, { left, right, reduced, masked }) =>
    nn("dot", to.value(left), to.value(right), {
      reduce: to.axes(reduced),
      maskPadding: maskPaddingOption(to, masked, reduced),
    }),
  ),
];
