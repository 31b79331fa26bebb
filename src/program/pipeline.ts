import { foldStructure } from "./folding";
import type { Language } from "./language";
import { chooseNames } from "./passes/choose-names";
import { dropDeadCode } from "./passes/drop-dead-code";
import { gatherSettings, gatherSizes } from "./passes/gather-options";
import { inlineValues } from "./passes/inline-values";
import { listWeights } from "./passes/list-weights";
import { markLayerInputs } from "./passes/mark-layer-inputs";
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
import type { Program } from "./shaped";

export type { Program } from "./shaped";

/** Turns one statement per layer into code that a person would write. It computes the same. */
export function shapeProgram<Source>(
  flat: FlatProgram<Source>,
  language: Language,
): Program<Source> {
  flat = dropDeadCode(flat);
  flat = simplifyDims(flat);
  flat = shareConcatenations(flat);
  flat = recogniseAttention(flat);
  flat = dropDeadCode(flat);
  flat = narrowGuardedInputs(flat);
  flat = markLayerInputs(flat);
  let draft = startDraft(flat);
  draft = foldStructure(draft, language);
  draft = gatherSettings(draft);
  draft = gatherSizes(draft);
  draft = nameOptions(draft);
  draft = shareArguments(draft);
  draft = dropRepeatedComments(draft);
  draft = shareOutputs(draft);
  draft = markPassingValues(draft);
  // Inlining goes by the length of names, and frees some for other values.
  draft = inlineValues(chooseNames(draft, language), language);
  draft = reuseVariables(draft);
  draft = chooseNames(draft, language);
  draft = nameArguments(draft);
  return listWeights(draft);
}
