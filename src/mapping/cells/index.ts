import type { Translation } from "../translation";
import { gatedCellTranslations } from "./gated";
import { variantCellTranslations } from "./variants";

export const cellTranslations: readonly Translation[] = [
  ...gatedCellTranslations,
  ...variantCellTranslations,
];
