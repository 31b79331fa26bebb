import type { Translation } from "../translation";

export const rareTranslations: readonly Translation[] = [];
