// The library that models import. It must stay loadable in a browser.
export { Tensor, type NestedNumbers, type Operand } from "./core/tensor";
export { NnError } from "./core/context";
export { ready } from "./core/device";
export { batchDim, Dim, FeatureDim, singleStepDim, SpatialDim } from "./core/dim";
export type { DType } from "./core/host";
export { Module, ModuleList } from "./core/module";
export { type Initial, type Initializer, Parameter } from "./core/parameter";
export { setSeed } from "./core/random";
export { scope } from "./core/scope";
export { LayerState, type State, statePart } from "./core/state";

export { CausalSelfAttention, dotAttention, RelPosSelfAttention, SelfAttention } from "./attention";
export { Conformer } from "./conformer";
export { Conv, pool, TransposedConv } from "./conv";
export {
  constant,
  dimValue,
  length,
  ones,
  randomNormal,
  randomUniform,
  rangeOverDim,
  sequenceMask,
  zeros,
} from "./creation";
export { transducerAlignment, transducerLoss } from "./custom-transducer";
export { dropout } from "./dropout";
// prettier-ignore
export {
  abs, cast, ceil, clip, cos, elu, erf, exp, expm1, floor, gelu, isFinite, isInf, isNaN, leakyRelu,
  log, log1p, logAddExp, logSigmoid, maximum, minimum, reciprocal, relu, relu6, round, rsqrt,
  safeExp, safeLog, scaleGradient, selu, setSparseDim, sigmoid, sign, sin, softplus, softsign, sqrt,
  square, squaredDifference, stopGradient, swish, tan, tanh, where,
} from "./elementwise";
export { gather, oneHot, scatter } from "./gather";
export { cumConcat } from "./history";
export { beamScores, beamSources, decide, expectedLoss, splitBeam } from "./hypotheses";
export * as init from "./init";
export { type DataSpec, type ExternData, input, tensor } from "./input";
export { type Activation, Embedding, gating, Linear, reduceOut } from "./linear";
export { Loop } from "./loop";
export { untraced } from "./loop-stack";
export { collectLosses, type Loss } from "./loss-collection";
export {
  binaryCrossEntropy,
  crossEntropy,
  ctcLoss,
  editDistance,
  meanAbsoluteDifference,
  meanSquaredDifference,
} from "./losses";
export { Cond, MaskedComputation, unmask, whereState } from "./masked";
export { BatchNorm, LayerNorm, moments, normalize } from "./normalization";
export { positionalEncoding, RelativePositionalEncoding, sinusoids } from "./positional";
export { beamSearch, type SearchFunc } from "./pruning";
export { GRU, LSTM, ZoneoutLSTM } from "./recurrent";
export { dot, logSoftmax, maskPadding, reduce, softmax, topK } from "./reduce";
export { choice, forceChoice, jointLabel, jointScores } from "./search";
export {
  causalWindow,
  cumsum,
  lastFrame,
  reverse,
  runningSum,
  shift,
  shiftRight,
  window,
} from "./sequence";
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
export * from "./frames";
export { pad, slice, sliceNd } from "./slicing";
export { randomMasks, specAugment } from "./spec-augment";
export {
  globalStep,
  gradients,
  isTraining,
  optimizers,
  setGlobalStep,
  totalLoss,
  trainFlag,
  training,
  trainStep,
} from "./training";
export { Transformer, TransformerDecoder, TransformerEncoder } from "./transformer";
export { loadWeights, saveWeights } from "./weights";

export { type DefinedLayer, defineLayer } from "../bridge/define-layer";
export { type LegacyLayer, makeLayer } from "../bridge/make-layer";
export * from "./rare";
export { sequenceDimOf } from "./core/layout";
