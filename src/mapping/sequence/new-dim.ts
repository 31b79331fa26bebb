import type { Dim } from "../../legacy/graph/dim";
import { call, library, type Operand } from "../../program/build";
import type {
  Computed,
  FunctionName,
  OptionOf,
  Options,
  WithKnownOptions,
} from "../../program/vocabulary";
import type { Translator } from "../translator";

type WithOutDim = {
  [Name in FunctionName]: "outDim" extends OptionOf<Name> ? Name : never;
}[FunctionName];

export const leakWarning = "As in the old net, a shorter sequence sees the batch's padding here.";

/** For an nn function that returns `[tensor, dim]`, and takes that dim as `outDim` if there is one. */
export function withOutDim<Name extends WithOutDim, const Given extends Options<Name>>(
  to: Translator,
  name: Name & WithKnownOptions<Given, Options<Name>>,
  value: Computed,
  options: Given,
  outDim: Dim,
): Computed {
  const isKnown = to.dims.isKnown(outDim);
  const all = { ...options, outDim: isKnown ? to.dim(outDim) : undefined };
  return to.withDims(call(library<Name>(name), value, all as Operand), isKnown ? [] : [outDim]);
}
