import type { Translation } from "../translation";
import { elementwiseTranslations } from "./elementwise";
import { reduceTranslations } from "./reduce";

export const mathTranslations: readonly Translation[] = [
  ...elementwiseTranslations,
  ...reduceTranslations,
];
