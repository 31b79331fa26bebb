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
