// The labels that mean something to a net: the blank, the end label, and any that it compares with.
import { Node } from "../../legacy/graph/node";
import { behindViews } from "../../legacy/run/core-operations";
import { binary } from "../../legacy/layers/math/elementwise";
import { constant } from "../../legacy/layers/sources/values";
import type { Net } from "../../legacy/net";
import { allNodes } from "./reach";

export interface LabelTest {
  readonly node: Node;
  readonly label: number;
  /** What the comparison gives for that label. */
  readonly holds: boolean;
}

function numberOf(operand: Node | number): number | undefined {
  if (!(operand instanceof Node)) return operand;
  const node = behindViews(operand);
  return node.is(constant) ? Number(node.facts.value) : undefined;
}

const known = new WeakMap<Net, LabelTest[]>();

/** The comparisons of labels with a constant. */
export function labelTests(net: Net): LabelTest[] {
  const tests =
    known.get(net) ??
    [...allNodes(net)].flatMap((node): LabelTest[] => {
      if (!node.is(binary) || node.data.dtype !== "bool") return [];
      const { kernel, left, right } = node.facts;
      const hasLabels = [left, right].some((side) => side instanceof Node && side.data.sparseDim);
      const label = numberOf(right) ?? numberOf(left);
      if (!hasLabels || label === undefined || !Number.isInteger(label)) return [];
      return [{ node, label, holds: ["equal", "lessEqual", "greaterEqual"].includes(kernel) }];
    });
  known.set(net, tests);
  return tests;
}

/** True if the last of `count` labels may be the blank of a CTC loss, which no target may hold. */
export function endsInCtcBlank(net: Net, count: number): boolean {
  return net.losses.some(({ className, name }) => {
    const scores = net.layers.find(({ path }) => path === name)?.data.dims;
    return className === "ctc" && !scores?.some(({ size }) => size === count + 1);
  });
}

/** Of `count` labels, those that an input must hold: the blank and the end label are first or last. */
export function notableLabels(net: Net, count: number): number[] {
  const last = endsInCtcBlank(net, count) && count > 2 ? [] : [count - 1];
  const labels = [...labelTests(net).map(({ label }) => label), 0, ...last];
  return [...new Set(labels)].filter((label) => label >= 0 && label < count);
}
