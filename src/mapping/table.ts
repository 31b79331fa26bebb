// Every operation of the old graph, with its nn form. The families match those in legacy/layers.
import type { Node } from "../legacy/graph/node";
import { alignmentTranslations } from "./alignment";
import { attentionTranslations } from "./attention";
import { axisTranslations } from "./axes";
import { cellTranslations } from "./cells";
import { conditionTranslations } from "./conditions";
import { convTranslations } from "./conv";
import { evalTranslations } from "./eval";
import { linearTranslations } from "./linear";
import { loopTranslations } from "./loop";
import { lossTranslations } from "./losses";
import { mathTranslations } from "./math";
import { normTranslations } from "./norm";
import { randomTranslations } from "./random";
import { searchTranslations } from "./search";
import { sequenceTranslations } from "./sequence";
import { signalTranslations } from "./signal";
import { sourceTranslations } from "./sources";
import { trainingTranslations } from "./training";
import type { Translation } from "./translation";
import { wrapTranslations } from "./wrap/translations";

const translations = new Map<unknown, Translation>(
  [
    ...alignmentTranslations,
    ...attentionTranslations,
    ...axisTranslations,
    ...cellTranslations,
    ...conditionTranslations,
    ...convTranslations,
    ...evalTranslations,
    ...linearTranslations,
    ...loopTranslations,
    ...lossTranslations,
    ...mathTranslations,
    ...normTranslations,
    ...randomTranslations,
    ...searchTranslations,
    ...sequenceTranslations,
    ...signalTranslations,
    ...sourceTranslations,
    ...trainingTranslations,
    ...wrapTranslations,
  ].map((entry) => [entry.operation, entry]),
);

export function findTranslation(node: Node): Translation | undefined {
  return translations.get(node.operation);
}
