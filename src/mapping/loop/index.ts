import type { Translation } from "../translation";
import { bodyTranslations } from "./body";
import { historyTranslations } from "./history";

export const loopTranslations: readonly Translation[] = [
  ...bodyTranslations,
  ...historyTranslations,
];
