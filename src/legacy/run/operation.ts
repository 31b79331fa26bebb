import type { Node, Operation } from "../graph/node";
import type { Run } from "./run";
import type { Tagged } from "./tagged";

declare module "../graph/node" {
  interface Operation<Facts> {
    /** Computes the value as RETURNN does. Its axes may come in any order. */
    run(run: Run, facts: Facts, node: Node): Tagged;
  }
}

export function operation<Facts>(
  name: string,
  edges: Operation<Facts>["edges"],
  run: Operation<Facts>["run"],
): Operation<Facts> {
  return { name, edges, run };
}
