export { chunk, fold, unchunk } from "./chunks";
export { fitDim, rangeFromLength, withLengths } from "./lengths";
export { booleanMask, keepFrames, pack, searchSorted, unpack } from "./selection";
export { repeat, resize } from "./stretching";
