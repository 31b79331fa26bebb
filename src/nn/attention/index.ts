export { Conformer } from "./conformer";
export type { ConformerOptions } from "./conformer";
export { positionalEncoding, RelativePositionalEncoding, sinusoids } from "./positional";
export type { RelativeAxes, RelativeEncodingOptions } from "./positional";
export {
  CausalSelfAttention,
  dotAttention,
  RelPosSelfAttention,
  SelfAttention,
} from "./self-attention";
export type { DotAttentionOptions, KeyShiftOptions, SelfAttentionOptions } from "./self-attention";
export { Transformer, TransformerDecoder, TransformerEncoder } from "./transformer";
export type {
  DecoderCallOptions,
  Memory,
  TransformerOptions,
  TransformerOutput,
  TransformerStackOptions,
} from "./transformer";
