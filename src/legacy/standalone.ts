// Layers taken out of their net, as `nn.makeLayer` runs them.
import { Dict, type DimTag } from "../read/values";
import type { Data } from "./graph/data";
import type { Dim } from "./graph/dim";
import type { Graph } from "./graph/graph";
import { type Node, reachable } from "./graph/node";
import { resolveNet } from "./net";
import type { ResolveOptions } from "./resolve/resolve-options";
import { externData } from "./run/core-operations";
import type { Variable } from "./graph/variable";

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
  const exits = standalone.outputs.map((path) => `<output ${path}>`);
  exits.forEach((exit, index) => network.set(exit, copyOf(standalone.outputs[index], true)));

  const settings = new Dict([
    ["behavior_version", standalone.behaviorVersion],
    ["extern_data", new Dict()],
  ]);
  const config = { file: "nn.makeLayer", network, settings, globals: new Map(), notices: [] };
  const graph = resolveNet(config, { ...standalone.options, types, dims: standalone.dims });
  return { graph, outputs: exits.map((exit) => graph.outputNodes.get(exit) as Node) };
}

/** The keys of the inputs that these nodes need in that mode. */
export function keysRead(nodes: readonly Node[], mode?: "scoring" | "searching"): Set<string> {
  return new Set(
    [...reachable(nodes, mode)].flatMap((node) => (node.is(externData) ? node.facts.key : [])),
  );
}
