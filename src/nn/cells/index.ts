export { GRU, LSTM, ZoneoutLSTM } from "./gated";
export { TwoDLSTM } from "./two-d-lstm";
export { LayerNormLSTM, RecurrentHighway, RNN } from "./variants";
