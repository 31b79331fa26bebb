import type { Translation } from "../translation";
import { userFunctionTranslations } from "./user-function";

export const evalTranslations: readonly Translation[] = [...userFunctionTranslations];
