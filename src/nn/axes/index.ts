export {
  concat,
  concatFeatures,
  concatPadded,
  expandDim,
  mergeDims,
  replaceDim,
  split,
  splitDims,
  squeeze,
  stack,
} from "./shape";
export type { Part } from "./shape";
