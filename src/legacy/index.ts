export type * from "./net";
export { resolveNet } from "./resolve/resolve-net";
export { runNet, searchOnlyVariables } from "./run/run-net";
