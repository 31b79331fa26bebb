export { collectLosses, type Loss } from "./collection";
export {
  binaryCrossEntropy,
  crossEntropy,
  meanAbsoluteDifference,
  meanSquaredDifference,
} from "./frame-wise";
export { pairLoss } from "./pairs";
