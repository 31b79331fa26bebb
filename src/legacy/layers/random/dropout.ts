import { Dict, PairDict, type Value } from "../../../read/values";
import { Dim } from "../../graph/dim";
import type { Frame, Layer } from "../../graph/frame";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { operation } from "../../run/operation";

export interface DropoutFacts {
  readonly x: Node;
  readonly rate: number;
  /** The dims that the mask varies over. */
  readonly axes: readonly Dim[];
  readonly onForward: boolean;
  /** True if the mask also varies over the axes that the options do not name, as `"*"` says. */
  readonly coversOthers: boolean;
  /** The layers that it drops from. */
  readonly sources: () => readonly Layer[];
  /** Whether each step of a loop has its own mask. Settled once the whole net is known, as is `sharers`. */
  perStep: boolean;
  /** All dropouts that have this one's result, in order. Behind a function, as they are no inputs. */
  sharers?: () => readonly Node[];
}

export const dropout = operation<DropoutFacts>("dropout", { x: "always" }, (run, facts, node) => {
  const { x, rate, axes, perStep } = facts;
  if (!run.training && !facts.onForward) return run.get(x);
  // A mask over the batch would also vary over a beam, whose order is not the model's.
  const isOverBeam = run.beam !== undefined && axes.includes(Dim.batch);
  const masks = run.training ?? (isOverBeam ? undefined : run.forwardDraws);
  if (!masks) {
    const hint = 'Remove "dropout_on_forward" to verify the rest of the net.';
    return run.fail(node, "it draws random dropout masks outside training too", hint);
  }
  const first = facts.sharers?.().find((other) => run.live.has(other) && canRead(node, other));
  if (first && first !== node) return run.get(first);
  return masks.dropped(node, run.get(x), rate, axes, perStep ? undefined : "mask");
});

/** Whether `other` lies in the frame of `reader` or in one around it. */
export function canRead(reader: Node, other: Node): boolean {
  for (let frame: Frame | undefined = reader.frame; frame; frame = frame.parent)
    if (frame === other.frame) return true;
  return false;
}

export function withDropout(layer: LayerBuilder, x: Node): Node {
  const { dropout: rate, dropout_on_forward: onForward = false } = layer.options;
  if (!rate) return x;
  if (x.data.sparseDim) layer.fail("dropout cannot act on labels", "Remove it.", "dropout");
  const axes = dropoutAxes(layer, x);
  const coversOthers = entriesOf(layer).some(([axis, size]) => axis === "*" && varies(size));
  const read = layer.sourceNames.map((name) => layer.layer(name));
  const sources = (): Layer[] => read;
  const perStep = axes.some((dim) => dim.size === null);
  return layer.add(dropout, { x, rate, axes, onForward, coversOthers, sources, perStep }, x.data);
}

function varies(size: Value | undefined): boolean {
  return size !== 1 && size !== "x";
}

function entriesOf({ options }: LayerBuilder): readonly (readonly [Value, Value])[] {
  const { dropout_noise_shape: shape } = options;
  return shape instanceof PairDict ? shape.pairs : shape instanceof Dict ? [...shape] : [];
}

/** By default one mask serves all frames and all sequences. */
function dropoutAxes(layer: LayerBuilder, x: Node): Dim[] {
  const { dropout_axis: axis, dropout_noise_shape: shape } = layer.options;
  const { dims, feature } = x.data;
  if (axis !== undefined) return layer.axes(x, axis, "dropout_axis");
  if (Array.isArray(shape)) return dims.filter((_, index) => varies(shape.at(index - dims.length)));

  const wildcardFirst = entriesOf(layer).toSorted(
    ([left], [right]) => +(right === "*") - +(left === "*"),
  );
  const chosen = new Map(dims.map((dim) => [dim, dim === feature]));
  for (const [spelling, size] of wildcardFirst) {
    for (const dim of layer.axes(x, spelling, "dropout_noise_shape")) chosen.set(dim, varies(size));
  }
  return dims.filter((dim) => chosen.get(dim));
}
