// What all recurrent cells share: their state, and running them on a sequence or for one step.
import { Dict, type Value } from "../../../read/values";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Frame } from "../../graph/frame";
import { type Node, reachable } from "../../graph/node";
import type { Variable } from "../../graph/variable";
import type { LayerBuilder } from "../../resolve/builder";
import type { Recurrence } from "../../resolve/cell-class";
import { variableValue } from "../../run/core-operations";
import { mapState, type State } from "../../run/loop-run";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import { Tagged } from "../../run/tagged";
import { concatenate } from "../axes/copy";
import { expanded } from "../axes/views";
import { loopOf } from "../loop/steps";
import { conformed } from "../math/matching";
import { constant } from "../sources/values";
import { isKeptOverEpoch, keepPart, keptPart } from "../../run/kept-state";

export function isCellStep(node: Node): node is Node<Recurrence> {
  const { axis, carries } = node.facts as Partial<Recurrence>;
  return axis === Dim.singleStep && carries !== undefined;
}

/** Runs `step` over the frames of `input`. Padded frames give zeros, and leave the state alone. */
export function recur(
  run: Run,
  node: Node<Recurrence>,
  parts: readonly string[],
  input: Tagged,
  step: (frame: Tagged, state: State, time?: number) => [output: Tagged, state: State],
): Tagged {
  const { axis, backward, initial, carries } = node.facts;
  const dims = node.data.without(axis).dims;
  const batchFirst = node.data.without(axis).batchMajor.dims;
  const start = (part: string): Tagged =>
    keptPart(run, node, part, batchFirst) ??
    run.expand(initial[part] ? run.get(initial[part]) : Tagged.scalar(0), dims);
  const first = (): State => Object.fromEntries(parts.map((part) => [part, start(part)]));
  if (axis === Dim.singleStep) {
    const carried = carries ? loopOf(run, node).state(node) : undefined;
    const [output, state] = step(input, carried ?? first());
    run.setState(node, state);
    const { loop } = run;
    // A search keeps its cells in the loop.
    const isMovedOut = node.facts.isMovedOut && !loop?.beam;
    const lengths = isMovedOut && loop?.isAlongAxis ? run.lengths(loop.axis) : [];
    if (!loop || lengths.every((length) => loop.step < length)) return output;
    return Tagged.where(run.perRow(lengths).binary("greater", loop.step), output, 0);
  }

  const [size, lengths] = [input.size(axis), run.lengths(axis)];
  const outputs = new Array<Tagged>(size);
  let state = first();
  for (let count = 0; count < size; count++) {
    const time = backward ? size - 1 - count : count;
    const old = state;
    [outputs[time], state] = step(input.frame(axis, time), old, time);
    if (lengths.every((length) => time < length)) continue;
    const isInside = run.perRow(lengths).binary("greater", time);
    outputs[time] = Tagged.where(isInside, outputs[time], 0);
    state = mapState(state, (part, key) => Tagged.where(isInside, part, old[key]));
  }
  run.setState(node, state);
  for (const part of parts) keepPart(run, node, part, state[part], batchFirst);
  return size > 0 ? Tagged.stack(outputs, axis) : Tagged.scalar(0);
}

/** One part of the state that a cell ended with. */
export const statePart = operation<{ of: Node; part: string }>(
  "statePart",
  { of: "always" },
  (run, { of, part }) => run.stateOf(of)[part],
);

/** All parts of a layer's last state side by side; its output if it has no state. */
export function wholeState(layer: LayerBuilder, reference: string, key: string): Node {
  const { lastState, node } = layer.layer(reference, key);
  if (!lastState) return node;
  return concatenate(
    layer,
    [...lastState.values()].map((part) => part(layer)),
  );
}

const namesOutsideLoop = new WeakMap<Variable, string>();

/** A cell that RETURNN moves out of its loop keeps a learnt initial state where any other cell does. */
export function nameAsOutsideLoop({ initial }: Recurrence, root: Frame): void {
  for (const variable of [...reachable(Object.values(initial))].flatMap((node) => node.variables)) {
    const name = namesOutsideLoop.get(variable);
    if (name === undefined) continue;
    root.variables.delete(variable.name);
    root.variables.set(name, Object.assign(variable, { name }));
  }
}

export function writtenPart(
  layer: LayerBuilder,
  key: string,
  part: string,
  index: number,
): Value | undefined {
  const written = layer.dict.get(key);
  if (written instanceof Dict) return written.get(part);
  return Array.isArray(written) ? written[index] : written;
}

/** Reads `initial_state` or `state`: one value for all parts, a list, or a dict by part. */
export function readState(
  layer: LayerBuilder,
  key: string,
  parts: readonly string[],
  data: Data,
  prefix: string,
): Record<string, Node> {
  const entries = parts.flatMap((part, index) => {
    const value = writtenPart(layer, key, part, index);
    // In the first batch, a state kept over the epoch starts at zero.
    if (!value || value === "zeros" || isKeptOverEpoch(value)) return [];
    if (value === "ones" || value === 1) return [[part, layer.add(constant, { value: 1 }, data)]];
    if (typeof value !== "string" || value === "placeholder") {
      return layer.refuse(key, 'It takes 0, 1, "var" or a layer, or a dict of such.');
    }
    if (value !== "var") {
      return [[part, expanded(layer, conformed(layer, wholeState(layer, value, key), data), data)]];
    }
    const dims = data.dims.filter((dim) => !dim.isBatch);
    const name = `initial_${parts.length > 1 ? part : "var"}`;
    const { loop } = layer.scope;
    const variable = loop
      ? layer.variable(name, dims, { scope: layer.variableScope })
      : layer.variable(prefix + name, dims);
    if (loop && prefix) namesOutsideLoop.set(variable, layer.variableScope + prefix + name);
    return [
      [part, expanded(layer, layer.add(variableValue, { variable }, new Data({ dims })), data)],
    ];
  });
  return Object.fromEntries(entries);
}
