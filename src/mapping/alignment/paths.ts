import { collapseRepeated, ctc } from "../../legacy/layers/alignment/ctc";
import {
  type AlignmentFacts,
  bestPathScore,
  forcedAlign,
  needsSprint,
  softAlign,
  sprintAlign,
} from "../../legacy/layers/alignment/forced";
import { transducer } from "../../legacy/layers/alignment/transducer";
import { replacementHint } from "../../legacy/layers/refused";
import { nn } from "../../program/build";
import type { Computed, Options } from "../../program/vocabulary";
import { translation, unless } from "../translation";
import type { Translator } from "../translator";

function alignmentCall(
  name: "forcedAlign" | "softAlign" | "bestPathScore" | "ctcLoss",
  to: Translator,
  { logProbs, target, classes, blank, mergeRepeated }: AlignmentFacts,
  options: Pick<Options<"ctcLoss">, "from" | "zeroInfinity"> = {},
): Computed {
  return nn(name, to.value(logProbs), to.value(target), {
    blank: unless(blank, classes.fixedSize - 1),
    mergeRepeated: unless(mergeRepeated, true),
    ...options,
  });
}

export const pathTranslations = [
  translation(forcedAlign, (to, facts) => alignmentCall("forcedAlign", to, facts)),
  translation(softAlign, (to, facts) => alignmentCall("softAlign", to, facts)),
  translation(bestPathScore, (to, facts) => alignmentCall("bestPathScore", to, facts), {
    role: "score",
  }),
  translation(sprintAlign, (to) => to.refuse(needsSprint, replacementHint("fast_bw"))),

  translation(
    ctc,
    (to, facts) =>
      alignmentCall("ctcLoss", to, facts, {
        from: facts.normalizes ? undefined : "logProbs",
        zeroInfinity: unless(facts.ignoresImpossible, false),
      }),
    { role: "loss" },
  ),

  translation(
    collapseRepeated,
    (to, { x, axis, outDim }) =>
      to.withDims(nn("collapseRepeated", to.value(x), { axis: to.dim(axis) }), [outDim]),
    { role: "labels" },
  ),

  translation(transducer, (to, facts) =>
    nn(
      facts.result === "loss" ? "transducerLoss" : "transducerAlignment",
      to.value(facts.logProbs),
      to.value(facts.targets),
      {
        axis: to.dim(facts.axis),
        stateAxis: to.dim(facts.stateAxis),
        blank: facts.blank,
        topology: facts.topology,
      },
    ),
  ),
];
