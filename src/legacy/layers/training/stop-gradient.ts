import * as kernels from "../../../backend";
import { type Node, operation } from "../../graph/node";

export const stopGradient = operation<{ x: Node }>("withoutGradient", (run, { x }) =>
  run.get(x).map(kernels.stopGradient),
);
