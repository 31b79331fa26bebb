export { collectLosses, type Loss } from "./collection";
export type { LossOptions } from "./collection";
export {
  binaryCrossEntropy,
  crossEntropy,
  meanAbsoluteDifference,
  meanSquaredDifference,
} from "./frame-wise";
export type { CrossEntropyOptions, ScoreOptions } from "./frame-wise";
export { pairLoss } from "./pairs";
