export { cumConcat } from "./history";
export { Loop } from "./loop";
export { untraced } from "./stack";
