import type { Translation } from "../translation";

export const shapeTranslations: readonly Translation[] = [];
