export type { DType } from "./graph/data";
export * from "./net";
export type * from "./run/options";
export { runNet, searchOnlyVariables } from "./run/run-net";
