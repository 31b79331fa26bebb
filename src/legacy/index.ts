export type * from "./net";
export { resolveNet } from "./resolve/resolve-net";
export { runNet } from "./run/run-net";
