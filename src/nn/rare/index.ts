export { bestPathScore, collapseRepeated, forcedAlign, softAlign } from "./alignment";
export { LayerNormLSTM, RecurrentHighway, RNN } from "./cells";
export { editDistanceRow, optimalCompletions } from "./edit-distance";
export { istft, magnitude, stft } from "./fourier";
export { pairLoss } from "./losses";
export { randomTruncatedNormal } from "./random";
export { dct, melFilterbank } from "./signal";
export { TwoDLSTM } from "./two-d-lstm";
export { assignInTraining, runningMean } from "./variables";
