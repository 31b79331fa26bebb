import type { markAsLoss } from "../losses/collection";
import type { binary, logicalNot, negative } from "../math/elementwise";
import type { toNewestBeam } from "./beam";

/** What tensors and primitives call, though it is built on them. nn/wiring.ts fills it in. */
export const operations = {} as {
  binary: typeof binary;
  logicalNot: typeof logicalNot;
  negative: typeof negative;
  markAsLoss: typeof markAsLoss;
  toNewestBeam: typeof toNewestBeam;
};
