export { GRU, LSTM, ZoneoutLSTM } from "./gated";
export type { LstmOptions, RecurrentCallOptions, RecurrentOptions, ZoneoutOptions } from "./gated";
export { TwoDLSTM } from "./two-d-lstm";
export { LayerNormLSTM, RecurrentHighway, RNN } from "./variants";
export type { LayerNormLstmOptions, RecurrentHighwayOptions } from "./variants";
