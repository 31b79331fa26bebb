import type { Translation } from "../translation";
import { frameTranslations } from "./frames";
import { groupTranslations } from "./groups";

export const shapeTranslations: readonly Translation[] = [
  ...frameTranslations,
  ...groupTranslations,
];
