// RETURNN moves a layer out of its loop if nothing there needs it step by step. Its code then sees
// whole sequences, and some code relies on that.
import { quote } from "../../../support/problems";
import type { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Frame } from "../../graph/frame";
import { type Edges, Node, type Operation } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import type { Loop } from "../../resolve/scope";
import { view } from "../../run/core-operations";
import { operation } from "../../run/operation";
import { unstack } from "../loop/steps";
import { binary, cast, select, unary } from "../math/elementwise";
import { dimValue, length, range } from "../sources/values";
import { onTraining } from "../training/layers";
import { pythonCalls, pythonNames } from "./calls";

function standIn<Facts>(name: string, edges: Edges<Facts>): Operation<Facts> {
  return operation<Facts>(name, edges, (run, _, node) =>
    run.fail(node, "it needs whole sequences, which a step does not have"),
  );
}

/** All steps of `x`. No finished graph has one. */
const allSteps = standIn<{ x: Node }>("allSteps", { x: "always" });

/** A layer's place in the body, until the loop is complete and `nodes` can follow it. */
const afterLoop = standIn<{ nodes: Node[] }>("afterLoop", { nodes: "always" });

export function wholeSequence(layer: LayerBuilder, x: Node, { frame, axis }: Loop): Node {
  if (x.frame !== frame) return x;
  const data = x.data.with({ dims: [axis, ...x.data.dims], time: axis });
  return layer.add(allSteps, { x }, data.moving(Dim.batch, 0));
}

function withInputs(facts: unknown, replace: (input: Node) => Node): unknown {
  if (facts instanceof Node) return replace(facts as Node);
  if (Array.isArray(facts)) return facts.map((item) => withInputs(item, replace));
  if (!facts || Object.getPrototypeOf(facts) !== Object.prototype) return facts;
  return Object.fromEntries(
    Object.entries(facts).map(([key, item]) => [key, withInputs(item, replace)]),
  );
}

function copied(
  node: Node,
  frame: Frame,
  replace: (input: Node) => Node,
  data: Data = node.data,
): Node {
  const copy = new Node(node.operation, withInputs(node.facts, replace), data, frame, node.layer);
  frame.nodes.push(copy);
  const name = pythonNames.get(node);
  if (name) pythonNames.set(copy, name);
  const call = pythonCalls.get(node);
  if (call) pythonCalls.set(copy, call);
  return copy;
}

/** The layer's output within the body. `nodes` compute it from whole sequences, and end with it. */
export function placedInLoop(layer: LayerBuilder, nodes: Node[], loop: Loop): Node {
  const { data } = nodes[nodes.length - 1];
  return stepByStep(layer, nodes, loop) ?? layer.add(afterLoop, { nodes }, data.without(loop.axis));
}

/** Where each step's result needs only that step's sources, the rest is computed before the loop. */
function stepByStep(layer: LayerBuilder, nodes: Node[], { frame, axis }: Loop): Node | undefined {
  const outer = frame.parent as Frame;
  const [before, within] = [new Map<Node, Node>(), new Map<Node, Node>()];
  const inStep = (node: Node): Node => {
    const whole = before.get(node) ?? node;
    if (!within.has(node) && whole.data.has(axis)) {
      within.set(node, layer.add(unstack, { x: whole, axis }, whole.data.without(axis)));
    }
    return within.get(node) ?? whole;
  };
  const holder = layer.scope.resolver.holderOf(axis, outer);
  const stepwise = new Set<Node>();
  for (const node of nodes) {
    const measuresLoop =
      (node.is(dimValue) || node.is(length) || node.is(range)) && node.facts.dim === axis;
    if (node.is(allSteps)) {
      within.set(node, node.facts.x);
      stepwise.add(node);
    } else if (holder && measuresLoop) {
      before.set(
        node,
        copied(node, outer, () => holder),
      );
    } else if (holder && !node.inputs().some((input) => stepwise.has(input))) {
      before.set(
        node,
        copied(node, outer, (input) => before.get(input) ?? input),
      );
    } else if (
      holder &&
      [unary, binary, select, cast, view, onTraining].some(
        ({ name }) => name === node.operation.name,
      )
    ) {
      within.set(node, copied(node, frame, inStep, node.data.without(axis)));
      stepwise.add(node);
    } else {
      return undefined;
    }
  }
  const result = nodes[nodes.length - 1];
  return result.data.has(axis) ? inStep(result) : undefined;
}

/** Moves the layers that need whole sequences behind their loop. `exit` stacks a node of the body. */
export function finishWholeSequences(
  rec: LayerBuilder,
  body: Loop,
  exit: (inner: Node) => Node,
): void {
  const { frame } = rec.scope;
  for (const layer of body.frame.layers) {
    const place = layer.node;
    if (!place.is(afterLoop)) continue;
    const reader = body.frame.nodes.find((node) => node.inputs().includes(place));
    if (reader) {
      rec.fail(
        `${quote(layer.path)} needs whole sequences, but ${quote(reader.layer)} reads it in each step`,
        "Move both behind the loop.",
        "unit",
      );
    }
    const copies = new Map<Node, Node>();
    for (const node of place.facts.nodes) {
      layer.node = node.is(allSteps)
        ? exit(node.facts.x)
        : copied(node, frame, (input) => copies.get(input) ?? input);
      copies.set(node, layer.node);
    }
  }
}
