import { Dict } from "../../../read/values";
import { quote } from "../../../support/problems";
import { Frame, Layer } from "../../graph/frame";
import type { Node } from "../../graph/node";
import { LayerBuilder } from "../../resolve/builder";
import { layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import type { Fail } from "../../resolve/scope";
import { operation } from "../../run/operation";
import { expanded } from "../axes/views";
import { applyCast } from "../math/elementwise";
import { conformed } from "../math/matching";
import { buildUnit, type Unit } from "./unit";

export interface Branch {
  readonly frame: Frame;
  readonly result: Node;
}

export interface CondFacts {
  readonly condition: Node;
  readonly whenTrue: Branch;
  readonly whenFalse: Branch;
}

/** Computes only the branch that the condition picks. */
export const cond = operation<CondFacts>(
  "cond",
  { condition: "always", whenTrue: "always", whenFalse: "always" },
  (run, { condition, whenTrue, whenFalse }) => {
    const { frame, result } = run.get(condition).tensor.dataSync()[0] ? whenTrue : whenFalse;
    const { beam } = run;
    run.evaluate(frame);
    run.beam = beam;
    return run.get(result);
  },
);

interface BuiltBranch extends Unit {
  readonly frame: Frame;
}

function delegateOf(layer: LayerBuilder): (reference: string, fail: Fail) => Layer {
  return (reference, fail) => {
    const found = layer.scope.find(reference, fail);
    layer.references.set(reference, found);
    return found;
  };
}

/** A branch's variables are named as if it stood in place of the cond layer. */
function buildPart(layer: LayerBuilder, key: string, frame: Frame): Unit {
  const written = layer.dict.get(key);
  if (typeof written === "string")
    return { layer: layer.layer(written, key), subLayer: () => undefined };
  if (!(written instanceof Dict)) return layer.refuse(key, "It is a layer's name or dict.");
  const traits = { frame, delegate: delegateOf(layer), loop: undefined, countsL2: "none" as const };
  return buildUnit(layer, written, traits, null);
}

function buildBranch(layer: LayerBuilder, key: string): BuiltBranch {
  const frame = new Frame(layer.scope.frame);
  try {
    const unit = buildPart(layer, key, frame);
    const own = unit.layer.node.frame === frame ? [unit.layer] : [];
    const scored = [...own, ...frame.layers].find(({ dict }) => dict?.get("loss"));
    if (scored) {
      const message = `RETURNN ignores a loss within a branch, as on ${quote(scored.path)}, and so does the model`;
      layer.notice(message, "To train on it, put it on the cond layer.");
    }
    return { ...unit, frame };
  } finally {
    acceptBranch(layer, frame);
  }
}

/** Only one branch has values, so its layers cannot be outputs: the cond layer stands for them. */
function acceptBranch(layer: LayerBuilder, frame: Frame): void {
  layer.toWrite ??= frame.layers.find(({ toWrite }) => toWrite)?.toWrite;
  frame.layers.length = 0;
  frame.accept();
}

function join(layer: LayerBuilder, condition: Node, whenTrue: Branch, other: Branch): Node {
  const { data } = whenTrue.result;
  const { scope, name, dict, options } = layer;
  const inFalse = new LayerBuilder(
    scope.unit(name, dict, { frame: other.frame }),
    name,
    dict,
    options,
    [],
  );
  const own = data.dynamicDims.find((dim) => !other.result.data.has(dim));
  if (own) layer.fail(`only one of its branches has the dim ${own}`, "Give both the same lengths.");
  const fitted = applyCast(inFalse, conformed(inFalse, other.result, data), data.dtype);
  const whenFalse = { frame: other.frame, result: expanded(inFalse, fitted, data) };
  other.frame.accept();
  return layer.add(cond, { condition, whenTrue, whenFalse }, data);
}

const condLayer = layerClass({
  name: "cond",
  becomes: "`nn.Cond`",
  defaultSources: [],
  options: { condition: option.any, true_layer: option.any, false_layer: option.any },
  build(layer) {
    const condition = buildPart(layer, "condition", layer.scope.frame).layer.node;
    if (condition.data.dtype !== "bool" || condition.data.dims.length > 0) {
      const hint = 'It must be one truth value for the whole batch. Otherwise use "switch".';
      layer.fail(`its condition is ${condition.data.dtype} ${condition.data}`, hint, "condition");
    }
    const [first, second] = ["true_layer", "false_layer"].map((key) => buildBranch(layer, key));
    const joined = (whenTrue: Layer, whenFalse: Layer): Node =>
      join(
        layer,
        condition,
        { frame: first.frame, result: whenTrue.node },
        { frame: second.frame, result: whenFalse.node },
      );
    const parts = new Map<string, Layer>();
    layer.subLayer = (name) => {
      const [whenTrue, whenFalse] = [first, second].map((branch) => branch.subLayer(name));
      if (!whenTrue || !whenFalse) return undefined;
      for (const { frame } of [first, second]) acceptBranch(layer, frame);
      const part =
        parts.get(name) ?? new Layer(`${layer.path}/${name}`, "cond", joined(whenTrue, whenFalse));
      parts.set(name, part);
      return part;
    };
    return joined(first.layer, second.layer);
  },
});

export const condLayers = [condLayer];
