export { constant, dimValue, length, ones, rangeOverDim, sequenceMask, zeros } from "./creation";
export type { ConstantOptions } from "./creation";
export { type DataSpec, type ExternData, input, tensor } from "./input";
export type { InputOptions, TensorOptions, TensorValues } from "./input";
