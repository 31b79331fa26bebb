import * as kernels from "../../../backend";
import type { Node } from "../../graph/node";
import { operation } from "../../run/operation";

export const stopGradient = operation<{ x: Node }>(
  "withoutGradient",
  { x: "always" },
  (run, { x }) => run.get(x).map(kernels.stopGradient),
);
