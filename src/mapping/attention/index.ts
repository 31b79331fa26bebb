import type { Translation } from "../translation";
import { positionalTranslations } from "./positional";
import { selfAttentionTranslations } from "./self-attention";

export const attentionTranslations: readonly Translation[] = [
  ...positionalTranslations,
  ...selfAttentionTranslations,
];
