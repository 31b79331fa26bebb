import type { Translation } from "../translation";

export const controlTranslations: readonly Translation[] = [];
