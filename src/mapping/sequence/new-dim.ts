import type { Dim } from "../../legacy/graph/dim";
import { nn, type Operand } from "../../program/build";
import type { Translator } from "../translator";

export type Options = Readonly<Record<string, Operand | undefined>>;

export const leakWarning = "As in the old net, a shorter sequence sees the batch's padding here.";

/** For an nn function that returns `[tensor, dim]`, and takes that dim as `outDim` if there is one. */
export function withOutDim(
  to: Translator,
  name: string,
  value: Operand,
  options: Options,
  outDim: Dim,
): Operand {
  if (!to.dims.isKnown(outDim)) return to.withDims(nn(name, value, options), [outDim]);
  return to.withDims(nn(name, value, { ...options, outDim: to.dim(outDim) }), []);
}
