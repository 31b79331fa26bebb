export { BatchNorm, LayerNorm, moments, normalize } from "./normalization";
export type { BatchNormOptions, MomentsOptions, NormOptions } from "./normalization";
