export { type Activation, Embedding, gating, Linear } from "./projection";
export type { GatingOptions, WeightOptions } from "./projection";
