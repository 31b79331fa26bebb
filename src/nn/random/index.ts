export { dropout } from "./dropout";
export { randomNormal, randomTruncatedNormal, randomUniform } from "./generators";
export { randomMasks, specAugment } from "./spec-augment";
