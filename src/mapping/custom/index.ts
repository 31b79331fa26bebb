import type { Translation } from "../translation";

export const customTranslations: readonly Translation[] = [];
