// What a layer of a loop is taken to have been before the first step.
import { Dict, type Value } from "../../../read/values";
import { quote } from "../../../support/problems";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Frame, Layer } from "../../graph/frame";
import type { Node } from "../../graph/node";
import { buildLayer } from "../../resolve/build-layer";
import { LayerBuilder } from "../../resolve/builder";
import { commonOptions } from "../../resolve/layer-class";
import { readOptions, show } from "../../resolve/read-options";
import type { Fail, Scope } from "../../resolve/scope";
import { behindViews, variableValue } from "../../run/core-operations";
import { expanded } from "../axes/views";
import { readState } from "../cells/recurrence";
import { applyCast } from "../math/elementwise";
import { conformed } from "../math/matching";
import { constant } from "../sources/values";
import { dictOf, statePartsOf } from "./lag-types";

/** A layer as the scope that names it sees it. */
export interface NamedLayer {
  readonly scope: Scope;
  readonly reference: string;
  readonly fail: Fail;
}

/** Its `initial_output`, with a layer's name spelled as from the scope. */
export function writtenInitial({ scope, reference }: NamedLayer): Value | undefined {
  const within = (path: string): Value | undefined => {
    const dict = dictOf(scope.dict, path);
    const value = dict?.get("initial_output") ?? undefined;
    if (value === undefined) return dict?.has("subnetwork") ? within(`${path}/output`) : undefined;
    const depth = path.split("/").length - 1;
    return typeof value === "string" ? value.replace(new RegExp(`^(base:){${depth}}`), "") : value;
  };
  return within(reference);
}

/** Adds nodes to `frame` in the name of the layer. */
export function builderIn(frame: Frame, named: NamedLayer, scope = named.scope): LayerBuilder {
  const dict = dictOf(named.scope.dict, named.reference) ?? new Dict();
  const { values } = readOptions(commonOptions, dict, "");
  const outside = scope.unit(named.reference, dict, { frame });
  return new LayerBuilder(outside, named.reference, dict, values, []);
}

/** `frame` is the one around the loop, where the value is computed. */
export function initialOutput(frame: Frame, named: NamedLayer, data: Data): Node {
  const { scope, reference, fail } = named;
  const builder = builderIn(frame, named);
  const own = scope.resolver.library.layerClasses.get(String(builder.dict.get("class")));
  if (own?.initialOutput) return own.initialOutput(builder, data);
  const parts = builder.dict.get("initial_state") ? statePartsOf(scope, reference) : [];
  // A cell's output is a part of its state.
  if (parts.length > 0)
    return initialState(frame, named, parts, parts.includes("h") ? "h" : parts[0], data);
  const value = writtenInitial(named) ?? 0;
  const number = value === "zeros" ? 0 : value === "ones" ? 1 : value;
  if (typeof number === "number" || typeof number === "boolean") {
    const typed = data.dtype === "bool" ? Boolean(number) : Number(number);
    return builder.add(constant, { value: typed }, data);
  }
  if (value === "var") {
    const dims = data.dims.filter((dim) => dim !== Dim.batch);
    const size = dims.reduce((product, dim) => product * builder.sizeOf(dim), 1);
    const variable = builder.variable(`init_${reference.split("/").at(-1)}_var`, [size], { dims });
    return expanded(builder, builder.add(variableValue, { variable }, new Data({ dims })), data);
  }
  const isLayer = typeof value === "string" && !value.startsWith("keep_over_epoch");
  const start =
    value === "apply(0)"
      ? appliedToZeros(builder, named)
      : isLayer && behindViews(scope.find(value, fail).node);
  if (start && isOutside(start, frame)) {
    const typed = applyCast(builder, conformed(builder, start, data), data.dtype);
    return expanded(builder, typed, data);
  }
  const hint =
    'It can be a number, "zeros", "ones", "var", "apply(0)" or a layer outside the loop.';
  const message = `the initial_output ${show(value)} of ${quote(builder.path)} is not supported`;
  return fail(message, hint);
}

/** One part of a cell's state before the first step. */
export function initialState(
  frame: Frame,
  named: NamedLayer,
  parts: readonly string[],
  part: string,
  data: Data,
): Node {
  const builder = builderIn(frame, named);
  const start = readState(builder, "initial_state", parts, data, "")[part];
  return start ?? builder.add(constant, { value: 0 }, data);
}

export function isOutside(node: Node, frame: Frame | undefined): boolean {
  return frame !== undefined && (node.frame === frame || isOutside(node, frame.parent));
}

function appliedToZeros(builder: LayerBuilder, { scope, reference }: NamedLayer): Node {
  const { frame } = builder.scope;
  const sources = [builder.dict.get("from") ?? "data"].flat();
  const delegate = (name: string, fail: Fail): Layer => {
    const layer = scope.find(name, fail);
    if (sources.includes(name)) {
      const zero = layer.data.dtype === "bool" ? false : 0;
      return scope.synthetic(name, "constant", builder.add(constant, { value: zero }, layer.data));
    }
    if (isOutside(layer.node, frame)) return layer;
    return fail(`"apply(0)" cannot read ${quote(name)}, which is within the loop`);
  };
  const dict = new Dict([...builder.dict].filter(([key]) => !/^(loss|register_as)/.test(key)));
  dict.position = builder.dict.position;
  for (const key of builder.dict.floatKeys) dict.floatKeys.add(key);
  const outside = scope.unit(reference, dict, { frame, loop: undefined, delegate });
  return buildLayer(outside, reference, dict).node;
}
