import { type Node, reachable } from "../../legacy/graph/node";
import { type Net, resolveNet } from "../../legacy/net";
import type { Problem } from "../../support/problems";
import { findTranslation } from "../table";
import { chooseWrappings } from "./choose";
import { replaceByCall } from "./rewrite";

export interface Wrapped {
  /** The graph to map, with one call in place of each wrapped part. */
  readonly graph: Net;
  readonly notices: readonly Problem[];
  /** Why a layer stays a dict; nothing if it does not. */
  reasonFor(path: string): string | undefined;
}

/** Keeps as dicts what `--wrap` names, the user's own classes and, with `partial`, what has no nn form. */
export function wrapLayers(original: Net, partial: boolean): Wrapped {
  const { wrap = [], layerClasses = [] } = original.options;
  const isUsers = (node: Node): boolean =>
    layerClasses.some(({ name }) => name === node.operation.name);
  const mustWrap = (node: Node): boolean => !findTranslation(node) && (partial || isUsers(node));
  if (wrap.length === 0 && ![...reachable(original.outputNodes.values())].some(mustWrap)) {
    return { graph: original, notices: [], reasonFor: () => undefined };
  }

  // The original stays whole, since it is what the model is verified against.
  const graph = resolveNet(original.config, original.options);
  const { wrappings, notices } = chooseWrappings(graph, mustWrap);
  const reasons = wrappings.map(({ unit }) => ({
    unit,
    reason: [...unit.nodes].some(mustWrap) ? "it has no nn form" : "--wrap names it",
  }));
  for (const wrapping of wrappings) replaceByCall(wrapping);
  return {
    graph,
    notices,
    reasonFor: (path) => reasons.find(({ unit }) => unit.has(path))?.reason,
  };
}
