// Every operation of the old graph, with its nn form. The files match those in legacy/layers.
import type { Node } from "../legacy/graph/node";
import { attentionTranslations } from "./attention";
import { basicTranslations } from "./basic";
import { controlTranslations } from "./control";
import { convTranslations } from "./conv";
import { customTranslations } from "./custom";
import { linearTranslations } from "./linear";
import { loopTranslations } from "./loop";
import { lossTranslations } from "./losses";
import { mathTranslations } from "./math";
import { normTranslations } from "./norm";
import { positionalTranslations } from "./positional";
import { rareTranslations } from "./rare";
import { recurrentTranslations } from "./recurrent";
import { reduceTranslations } from "./reduce";
import { reshapeTranslations } from "./reshape";
import { shapeTranslations } from "./shape";
import { sourceTranslations } from "./sources";
import type { Translation } from "./translation";
import { wrapTranslations } from "./wrap/translations";

const translations = new Map<unknown, Translation>(
  [
    ...basicTranslations,
    ...sourceTranslations,
    ...mathTranslations,
    ...linearTranslations,
    ...normTranslations,
    ...reduceTranslations,
    ...reshapeTranslations,
    ...shapeTranslations,
    ...convTranslations,
    ...attentionTranslations,
    ...positionalTranslations,
    ...recurrentTranslations,
    ...loopTranslations,
    ...controlTranslations,
    ...customTranslations,
    ...lossTranslations,
    ...rareTranslations,
    ...wrapTranslations,
  ].map((entry) => [entry.operation, entry]),
);

export function findTranslation(node: Node): Translation | undefined {
  return translations.get(node.operation);
}
