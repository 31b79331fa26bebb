import { foldStructure } from "./folding";
import type { Language } from "./language";
import { openDecoders } from "./methods/decoders";
import { returnEarlyOutputs } from "./methods/early-outputs";
import { openLanguageModel } from "./methods/language-model";
import { passLoopValues } from "./methods/loop-values";
import { nameResults } from "./methods/result-records";
import { describeTensors } from "./naming/tensors";
import { chainConcatenations } from "./passes/chain-concatenations";
import { chooseNames } from "./passes/choose-names";
import { dropDeadCode } from "./passes/drop-dead-code";
import { foldConstants } from "./passes/fold-constants";
import { gatherSettings, gatherSizes } from "./passes/gather-options";
import { inlineValues } from "./passes/inline-values";
import { listWeights } from "./passes/list-weights";
import { mergeFunctions } from "./passes/merge-functions";
import { nameArguments } from "./passes/name-arguments";
import { nameOptions } from "./passes/name-options";
import { narrowGuardedInputs } from "./passes/narrow-inputs";
import { recogniseAttention } from "./passes/recognise-attention";
import { markPassingValues, reuseVariables } from "./passes/reuse-variables";
import { dropRepeatedComments, shareArguments } from "./passes/say-once";
import { shareConcatenations } from "./passes/share-concatenations";
import { shareOutputs } from "./passes/share-outputs";
import { simplifyDims } from "./passes/simplify-dims";
import { startDraft } from "./passes/start-draft";
import type { FlatProgram } from "./program";
import { recogniseModules } from "./recognition";
import type { Draft, Program } from "./shaped";

export type { Program } from "./shaped";

type Pass<Code> = (program: Code, language: Language) => Code;

/** Sees the program as the mapping gave it, and then after each pass. */
export type PassWatcher = (pass: string, program: Draft) => void;

/** Turns one statement per layer into code that a person would write. It computes the same. */
export function shapeProgram<Source>(
  flat: FlatProgram<Source>,
  language: Language,
  watch?: PassWatcher,
): Program<Source> {
  const flatPasses: Pass<FlatProgram<Source>>[] = [
    dropDeadCode,
    recogniseModules,
    mergeFunctions,
    simplifyDims,
    shareConcatenations,
    chainConcatenations,
    recogniseAttention,
    dropDeadCode,
    narrowGuardedInputs,
    describeTensors,
    ...(language.annotate ? [language.annotate] : []),
  ];
  const draftPasses: Pass<Draft<Source>>[] = [
    foldStructure,
    gatherSettings,
    foldConstants,
    gatherSizes,
    nameOptions,
    shareArguments,
    dropRepeatedComments,
    passLoopValues,
    openDecoders,
    openLanguageModel,
    nameResults,
    returnEarlyOutputs,
    shareOutputs,
    markPassingValues,
    // Inlining goes by the length of names, and frees some for other values.
    chooseNames,
    inlineValues,
    reuseVariables,
    chooseNames,
    nameArguments,
  ];
  watch?.("mapping", startDraft(flat));
  for (const pass of flatPasses) {
    flat = pass(flat, language);
    watch?.(pass.name, startDraft(flat));
  }
  let draft = startDraft(flat);
  for (const pass of draftPasses) {
    draft = pass(draft, language);
    watch?.(pass.name, draft);
  }
  return listWeights(draft);
}
