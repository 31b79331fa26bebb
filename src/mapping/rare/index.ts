import type { Translation } from "../translation";
import { alignmentTranslations } from "./alignment";
import { cellTranslations } from "./cells";
import { editDistanceTranslations } from "./edit-distance";
import { signalTranslations } from "./signal";
import { trainingTranslations } from "./training";

export const rareTranslations: readonly Translation[] = [
  ...alignmentTranslations,
  ...cellTranslations,
  ...editDistanceTranslations,
  ...signalTranslations,
  ...trainingTranslations,
];
