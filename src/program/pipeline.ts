import { chooseNames } from "./passes/choose-names";
import { dropDeadCode } from "./passes/drop-dead-code";
import { gatherSettings, gatherSizes } from "./passes/gather-options";
import { listWeights } from "./passes/list-weights";
import { narrowGuardedInputs } from "./passes/narrow-inputs";
import { startDraft } from "./passes/start-draft";
import type { FlatProgram } from "./program";
import type { Program } from "./shaped";

export type { Program } from "./shaped";

/** Turns one statement per layer into code that a person would write. It computes the same. */
export function shapeProgram<Source>(flat: FlatProgram<Source>): Program<Source> {
  flat = dropDeadCode(flat);
  flat = narrowGuardedInputs(flat);
  let draft = startDraft(flat);
  draft = gatherSettings(draft);
  draft = gatherSizes(draft);
  draft = chooseNames(draft);
  return listWeights(draft);
}
