export { Conv, pool, TransposedConv } from "./sliding";
export type { ConvOptions, Padding, PerAxis, PoolOptions, TransposedConvOptions } from "./sliding";
