// The outputs that only a search gives: those with `only_on_search`, and `search_output_layer`.
import { Dict } from "../../read/values";
import { InputError, type Problem, quote } from "../../support/problems";
import type { Layer } from "../graph/frame";
import { type Node, reachable } from "../graph/node";
import { externData } from "../run/core-operations";
import type { Resolver } from "./resolver";

/** One of them cannot be carried over. The net is resolved again without it. */
export class UncarriedSearchOutput extends Error {
  constructor(
    readonly path: string,
    readonly reason: string,
  ) {
    super(reason);
  }
}

function namesInConfig({ config }: Resolver): string[] {
  return [config.settings.get("search_output_layer") ?? []].flat().map(String);
}

/** The values of `search_output_layer`; for a layer that is not built yet, that of its source. */
export function namedResults(resolver: Resolver): Node[] {
  const { root } = resolver;
  const names = new Set(namesInConfig(resolver));
  const found: Node[] = [];
  for (const name of names) {
    const [layer, dict] = [root.built(name), root.dict.get(name)];
    if (layer) found.push(resolver.lift(layer.node));
    else if (dict instanceof Dict) names.add(String([dict.get("from")].flat()[0]));
  }
  return found;
}

/** Builds them after all else, so that each layer built here serves only them. */
export function buildSearchOutputs(
  resolver: Resolver,
  outputs: ReadonlyMap<string, Node>,
  searchLayer: string | undefined,
  uncarried: ReadonlyMap<string, string>,
): { nodes: Map<string, Node>; notices: Problem[] } {
  const { root, config } = resolver;
  const { frame } = root;
  const searched = searchLayer === undefined ? undefined : outputs.get(searchLayer);
  const [nodes, notices] = [new Map<string, Node>(), [] as Problem[]];
  const given = reachable(searched ? [searched] : [], "searching");
  const firstOwn = frame.layers.length;
  resolver.mode = "searching";
  for (const name of searched ? namesInConfig(resolver) : []) {
    if (root.dict.has(name)) resolver.searchOutputs.push({ scope: root, name });
    else if (!outputs.has(name)) {
      const message = `search_output_layer names ${quote(name)}, which is no output of the net`;
      notices.push({ position: config.settings.positionOf("search_output_layer"), message });
    }
  }
  for (const { scope, name } of resolver.searchOutputs) {
    const path = scope.prefix + name;
    if (nodes.has(path) || outputs.has(path)) continue;
    const reason = searched ? uncarried.get(path) : "the model has no search";
    if (reason !== undefined) {
      const message = `it is an output of RETURNN's search, and is left out: ${reason}`;
      notices.push({ position: scope.dict.positionOf(name), layer: path, message });
      continue;
    }
    const layer = build(path, () => scope.tryToBuild(name));
    if (!layer || frame.problems.length > 0) {
      throw new UncarriedSearchOutput(path, frame.problems[0]?.message ?? "it cannot be built");
    }
    const unwritten = frame.layers.slice(firstOwn).find(({ toWrite }) => toWrite)?.toWrite;
    if (unwritten) {
      throw new UncarriedSearchOutput(path, `${quote(unwritten.name)} has no translation`);
    }
    for (const node of reachable([layer.node], "searching")) {
      if (!node.is(externData) || given.has(node)) continue;
      throw new UncarriedSearchOutput(path, `it needs the input ${quote(node.facts.key)}`);
    }
    nodes.set(path, layer.node);
  }
  for (const layer of frame.layers.slice(firstOwn)) layer.servesOnlySearch = true;
  return { nodes, notices };
}

function build(path: string, tryToBuild: () => Layer | undefined): Layer | undefined {
  try {
    return tryToBuild();
  } catch (error) {
    if (error instanceof InputError)
      throw new UncarriedSearchOutput(path, error.problems[0].message);
    throw error;
  }
}
