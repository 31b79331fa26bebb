// Kernels on positional tensors, right at any rank and differentiable on every back end.
// Each returns a new tensor and leaves no other behind.
export * as tf from "@tensorflow/tfjs-core";
export { fusedGru, fusedLstm } from "./cells";
export { conv, nextPower, pool, transposedConv } from "./conv";
export { ctcLoss } from "./ctc";
export { type BackendInfo, type Device, initBackend } from "./device";
export { DeviceError } from "./device-error";
export { editDistance } from "./edit-distance";
export { binary, type BinaryOp, oneHot, unary, type UnaryOp, where } from "./elementwise";
export { irfft, rfft } from "./fourier";
export { scaleGradient, stopGradient } from "./gradients";
export {
  broadcastTo,
  cast,
  concat,
  filled,
  gather,
  pad,
  reserve,
  reshape,
  scatterAdd,
  slice,
  transpose,
  written,
} from "./layout";
export { matMul } from "./matmul";
export { type CellWalk, type DType, type LstmExtras, type Padding, settle } from "./primitives";
export { cumsum, logSoftmax, reduce, type ReduceMode, softmax, topK } from "./reduce";
