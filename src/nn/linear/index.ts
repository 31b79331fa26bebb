export { type Activation, Embedding, gating, Linear } from "./projection";
