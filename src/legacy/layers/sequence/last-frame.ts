import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";

export interface LastFrameFacts {
  readonly x: Node;
  readonly axis: Dim;
  /** For a sequence without frames. */
  readonly initial: Node;
}

export const lastFrame = operation<LastFrameFacts>(
  "lastFrame",
  { x: "always", initial: "always" },
  (run, { x, axis, initial }, node) => {
    const value = run.get(x);
    if (value.size(axis) === 0) return run.get(initial);
    const lengths = node.data.has(Dim.batch)
      ? run.perRow(run.lengths(axis))
      : Tagged.scalar(value.size(axis), "int32");
    const last = value.gather(axis, lengths.sub(1).binary("maximum", 0));
    return Tagged.where(lengths.binary("greater", 0), last, run.get(initial));
  },
);
