export { Conformer } from "./conformer";
export { positionalEncoding, RelativePositionalEncoding, sinusoids } from "./positional";
export {
  CausalSelfAttention,
  dotAttention,
  RelPosSelfAttention,
  SelfAttention,
} from "./self-attention";
export { Transformer, TransformerDecoder, TransformerEncoder } from "./transformer";
