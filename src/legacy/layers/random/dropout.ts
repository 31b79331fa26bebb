import { Dict, PairDict, type Value } from "../../../read/values";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";

export interface DropoutFacts {
  readonly x: Node;
  readonly rate: number;
  /** The dims that the mask varies over. */
  readonly axes: readonly Dim[];
  readonly onForward: boolean;
}

export const dropout = operation<DropoutFacts>("dropout", { x: "always" }, (run, facts, node) => {
  const value = run.get(facts.x);
  const shape = facts.axes.map((dim) => value.size(dim));
  const mask = run.options.dropoutMask?.(shape, facts.rate);
  if (mask) return value.mul(new Tagged(mask, facts.axes));
  if (facts.onForward) {
    const hint = 'Remove "dropout_on_forward" to verify the rest of the net.';
    run.fail(node, "it draws random dropout masks outside training too", hint);
  }
  const { onDropout } = run.options;
  if (onDropout && !run.loop?.step) {
    onDropout({ layer: node.layer, rate: facts.rate, axes: run.describe(value, facts.axes) });
  }
  return value;
});

export function withDropout(layer: LayerBuilder, x: Node): Node {
  const { dropout: rate, dropout_on_forward: onForward = false } = layer.options;
  if (!rate) return x;
  if (x.data.sparseDim) layer.fail("dropout cannot act on labels", "Remove it.", "dropout");
  return layer.add(dropout, { x, rate, axes: dropoutAxes(layer, x), onForward }, x.data);
}

/** By default one mask serves all frames and all sequences. */
function dropoutAxes(layer: LayerBuilder, x: Node): Dim[] {
  const { dropout_axis: axis, dropout_noise_shape: shape } = layer.options;
  const { dims, feature } = x.data;
  if (axis !== undefined) return layer.axes(x, axis, "dropout_axis");
  const varies = (size: Value | undefined): boolean => size !== 1 && size !== "x";
  if (Array.isArray(shape)) return dims.filter((_, index) => varies(shape.at(index - dims.length)));

  const entries = shape instanceof PairDict ? shape.pairs : shape instanceof Dict ? [...shape] : [];
  const wildcardFirst = entries.toSorted(([left], [right]) => +(right === "*") - +(left === "*"));
  const chosen = new Map(dims.map((dim) => [dim, dim === feature]));
  for (const [spelling, size] of wildcardFirst) {
    for (const dim of layer.axes(x, spelling, "dropout_noise_shape")) chosen.set(dim, varies(size));
  }
  return dims.filter((dim) => chosen.get(dim));
}
