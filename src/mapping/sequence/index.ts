import type { Translation } from "../translation";
import { frameTranslations } from "./frames";
import { selectingTranslations } from "./selecting";

export const sequenceTranslations: readonly Translation[] = [
  ...frameTranslations,
  ...selectingTranslations,
];
