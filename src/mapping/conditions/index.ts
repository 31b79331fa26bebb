import type { Translation } from "../translation";
import { condTranslations } from "./cond";
import { maskedTranslations } from "./masked";

export const conditionTranslations: readonly Translation[] = [
  ...condTranslations,
  ...maskedTranslations,
];
