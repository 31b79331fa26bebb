export { cumConcat } from "./history";
export { Loop } from "./loop";
export type { LoopOptions, LoopStep } from "./loop";
export { untraced } from "./stack";
