export { chunk, fold, unchunk } from "./chunks";
export type { ChunkOptions, FoldOptions, UnchunkOptions } from "./chunks";
export {
  causalWindow,
  cumsum,
  lastFrame,
  reverse,
  runningSum,
  shift,
  shiftRight,
  window,
} from "./frames";
export type { ShiftOptions, StepOptions, WindowOptions } from "./frames";
export { gather, oneHot, scatter } from "./gather";
export type { GatherOptions, ScatterOptions } from "./gather";
export { fitDim, rangeFromLength, withLengths } from "./lengths";
export { maskPadding } from "./masking";
export { booleanMask, keepFrames, pack, searchSorted, topK, unpack } from "./selection";
export { pad, slice, sliceNd } from "./slicing";
export type { PadOptions, SliceNdOptions, SliceOptions } from "./slicing";
export { repeat, resize } from "./stretching";
export type { RepeatOptions, ResizeOptions } from "./stretching";
export { roll } from "./rolling";
