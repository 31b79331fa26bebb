import type { Translation } from "../translation";
import { editDistanceTranslations } from "./edit-distance";
import { pathTranslations } from "./paths";

export const alignmentTranslations: readonly Translation[] = [
  ...editDistanceTranslations,
  ...pathTranslations,
];
