import type { Translation } from "../translation";
import { condTranslations } from "./cond";
import { searchTranslations } from "./search";
import { sequenceTranslations } from "./sequences";

export const controlTranslations: readonly Translation[] = [
  ...condTranslations,
  ...searchTranslations,
  ...sequenceTranslations,
];
