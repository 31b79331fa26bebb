// Operations that tie a loop's body to its steps.
import type { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import { untraced } from "../../run/core-operations";
import type { LoopRun } from "../../run/loop-run";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import { Tagged } from "../../run/tagged";
import type { LoopFacts } from "./operation";

/** The loop whose body the node is in. A node that asks for it may differ from step to step. */
export function loopOf(run: Run, node: Node): LoopRun {
  for (let frame: Node["frame"] | undefined = node.frame; frame; frame = frame.parent) {
    const loop = run.loops.get(frame);
    loop?.stepReaders.add(node);
    if (loop) return loop;
  }
  throw new Error(`${node.layer} is not in a running loop`);
}

/** Both are set once the whole body is built. */
export interface PreviousFacts {
  of?: Node;
  initial?: Node;
}

export const previous = operation<PreviousFacts>(
  "previous",
  { of: "always", initial: "always" },
  (run, { of, initial }, node) =>
    loopOf(run, node).previous(of as Node) ?? run.get(initial as Node),
);

export const stepIndex = operation<object>("stepIndex", {}, (run, _, node) =>
  Tagged.scalar(loopOf(run, node).step, "int32"),
);

/** `axis` is the loop's own, unless the loop finds its lengths as it runs. */
export const unstack = operation<{ x: Node; axis: Dim }>(
  "unstack",
  { x: "always" },
  (run, { x, axis }, node) => {
    const { step } = loopOf(run, node);
    const slot = run.values.get(x);
    if (!slot || step >= slot.value.size(axis)) {
      return run.fail(node, `the loop runs past the end of ${x.layer}`, "Give longer inputs.");
    }
    return run.inBeam({ ...slot, value: slot.value.frame(axis, step) });
  },
);

/** The values that `of` had in each step, traced back from the last beam. */
export const stack = operation<{ loop: Node<LoopFacts>; of: Node }>(
  "stack",
  { loop: "always", of: "always" },
  (run, { loop, of }) => (run.loops.get(loop.facts.body) as LoopRun).stacked(of, !of.is(untraced)),
);
