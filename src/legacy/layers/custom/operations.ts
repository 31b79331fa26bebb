// Operations that only custom code leads to.
import * as kernels from "../../../backend";
import { type Node, operation } from "../../graph/node";

/** The Python variable that first held each node, to name it after. */
export const pythonNames = new WeakMap<Node, string>();

export const stopGradient = operation<{ x: Node }>("stopGradient", (run, { x }) =>
  run.get(x).map(kernels.stopGradient),
);
