// Layers taken out of their net, as `nn.makeLayer` runs them.
import { Dict, type DimTag } from "../read/values";
import { InputError } from "../support/problems";
import type { Data } from "./graph/data";
import type { Dim } from "./graph/dim";
import type { Graph } from "./graph/graph";
import { type Node, reachable } from "./graph/node";
import type { Variable } from "./graph/variable";
import { softmax } from "./layers/math/elementwise";
import { resolveNet } from "./net";
import type { ResolveOptions } from "./resolve/resolve-options";
import { behindViews, externData } from "./run/core-operations";

export interface Standalone {
  readonly layers: Dict;
  /** The types of what they read, by the names that they use for it. */
  readonly inputs: ReadonlyMap<string, Data>;
  /** The paths of the layers whose values are wanted. */
  readonly outputs: readonly string[];
  readonly dims: ReadonlyMap<DimTag, Dim>;
  readonly behaviorVersion: number;
  readonly options: Pick<ResolveOptions, "bindings" | "layerClasses">;
}

export interface ResolvedStandalone {
  readonly graph: Graph;
  readonly outputs: readonly Node[];
}

/** The extern data key that an input goes under. */
export function keyOfInput(name: string): string {
  return name === "data"
    ? name
    : name.startsWith("data:")
      ? name.slice("data:".length)
      : `<${name}>`;
}

/** The attribute that holds a variable. It is a name in weights files, so it stays as it was released. */
export function attributeOfVariable({ name, formerName = name }: Variable): string {
  const spelled = formerName.replace(
    /\P{ASCII}/gu,
    (letter) => `u${letter.codePointAt(0)?.toString(16)}`,
  );
  return spelled.replace(/[^\w$]/g, "_");
}

/** `NAME:logits` among the outputs is what the layer took its softmax of. */
export const logitsSuffix = ":logits";

export function softmaxInput(node: Node): Node | undefined {
  const last = behindViews(node);
  return last.is(softmax) && !last.facts.log ? last.facts.x : undefined;
}

export function resolveStandalone(standalone: Standalone): ResolvedStandalone {
  const network = new Dict(standalone.layers);
  const copyOf = (source: string, isOutput = false): Dict =>
    new Dict([
      ["class", "copy"],
      ["from", source],
      ["is_output_layer", isOutput],
    ]);
  const types = new Map([...standalone.inputs].map(([name, data]) => [keyOfInput(name), data]));
  for (const name of standalone.inputs.keys()) {
    if (keyOfInput(name).startsWith("<")) network.set(name, copyOf(`data:${keyOfInput(name)}`));
  }
  const exits = standalone.outputs.map((output) => {
    const isLogits = output.endsWith(logitsSuffix) && !network.has(output);
    const path = isLogits ? output.slice(0, -logitsSuffix.length) : output;
    network.set(`<output ${path}>`, copyOf(path, true));
    return { path, isLogits };
  });

  const settings = new Dict([
    ["behavior_version", standalone.behaviorVersion],
    ["extern_data", new Dict()],
  ]);
  const config = { file: "nn.makeLayer", network, settings, globals: new Map(), notices: [] };
  const graph = resolveNet(config, { ...standalone.options, types, dims: standalone.dims });
  const outputs = exits.map(({ path, isLogits }) => {
    const node = graph.outputNodes.get(`<output ${path}>`) as Node;
    const value = isLogits ? softmaxInput(node) : node;
    if (value) return value;
    const message = "it has no logits, as it does not end in a softmax outside all loops";
    throw new InputError({ position: { file: config.file }, layer: path, message });
  });
  return { graph, outputs };
}

/** The keys of the inputs that these nodes need in that mode. */
export function keysRead(nodes: readonly Node[], mode?: "scoring" | "searching"): Set<string> {
  return new Set(
    [...reachable(nodes, mode)].flatMap((node) => (node.is(externData) ? node.facts.key : [])),
  );
}
