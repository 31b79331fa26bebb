// What scoring needs of a graph, and what only its search does.
import type { Graph } from "./graph";
import { type Node, reachable } from "./node";
import type { Variable } from "./variable";

/** With `allLayers`, also the layers that no output needs, such as one that only max_seq_len reads. */
export function scoringRoots(graph: Graph, allLayers = false): Node[] {
  const isWanted = ({ dict, node, servesOnlySearch }: Graph["layers"][number]): boolean =>
    !servesOnlySearch &&
    Boolean(dict?.get("register_as_extern_data") || (allLayers && node.frame === graph.root));
  return [
    ...graph.outputNodes.values(),
    ...graph.losses.flatMap(({ node, normalizer }) => (normalizer ? [node, normalizer] : [node])),
    ...graph.layers.filter(isWanted).map((layer) => layer.node),
  ];
}

function variablesNotReadIn(graph: Graph, mode: "scoring" | "training"): Variable[] {
  const nodes = reachable(scoringRoots(graph, true), mode);
  const read = new Set([...nodes].flatMap((node) => node.variables));
  return [...graph.variables.values()].filter((variable) => !read.has(variable));
}

/** The names of the variables that only a search reads, such as those of a fused language model. */
export function searchOnlyVariables(graph: Graph): Set<string> {
  return new Set(variablesNotReadIn(graph, "scoring").map(({ name }) => name));
}

/** RETURNN trains a net without the layers that only its search needs, so their L2 counts for nothing. */
export function dropSearchPenalties(graph: Graph): void {
  if (!graph.search || [...graph.variables.values()].every(({ l2 }) => l2 === 0)) return;
  const nodes = reachable([...graph.outputNodes.values()], "searching");
  const searched = new Set([...nodes].flatMap((node) => node.variables));
  for (const variable of variablesNotReadIn(graph, "training"))
    if (searched.has(variable)) variable.l2 = 0;
}
