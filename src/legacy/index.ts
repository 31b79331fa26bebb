export type { DType } from "./graph/data";
export { searchOnlyVariables } from "./graph/roots";
export * from "./net";
export type * from "./run/options";
export { runNet } from "./run/run-net";
