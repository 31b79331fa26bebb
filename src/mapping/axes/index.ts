import type { Translation } from "../translation";
import { joiningTranslations } from "./joining";
import { reshapeTranslations } from "./reshape";
import { viewTranslations } from "./views";

export const axisTranslations: readonly Translation[] = [
  ...joiningTranslations,
  ...reshapeTranslations,
  ...viewTranslations,
];
