export { dropout } from "./dropout";
export type { DropoutOptions } from "./dropout";
export { randomNormal, randomTruncatedNormal, randomUniform } from "./generators";
export { randomMasks, specAugment } from "./spec-augment";
export type { MaskSettings, SpecAugmentOptions } from "./spec-augment";
