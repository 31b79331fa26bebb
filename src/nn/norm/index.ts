export { BatchNorm, LayerNorm, moments, normalize } from "./normalization";
