import type { Graph, Layer } from "../graph/frame";
import { type Node, reachable } from "../graph/node";
import { choice, decide } from "../layers/search";
import { externData } from "../layers/sources";
import { behindViews } from "../layers/views";
import type { Problem } from "../../support/problems";

/** What a search of the net gives and stands in for; or why its choices cannot search. */
export function planSearch(
  outputs: readonly Layer[],
  nodes: ReadonlyMap<string, Node>,
): { search?: Graph["search"]; obstacle?: Problem } {
  const rank = ({ path, node }: Layer): number =>
    path === "output" ? 0 : node.frame.parent ? 3 : behindViews(node).is(decide) ? 2 : 1;
  let obstacle: Problem | undefined;
  for (const { path, position } of outputs.toSorted((left, right) => rank(left) - rank(right))) {
    const output = nodes.get(path) as Node;
    const needed = reachable([output], "searching");
    const choices = [...needed].filter((node) => node.is(choice));
    if (choices.length === 0) continue;
    const { dims, time, dtype } = output.data;
    const keys = [...reachable(choices.map(({ facts }) => facts.scoring.target))].flatMap((node) =>
      node.is(externData) && !needed.has(node) ? node.facts.key : [],
    );
    const isLabels = dims.length === 2 && time && dtype === "int32";
    if (isLabels && keys.length > 0) {
      return { search: { layer: path, target: keys[0], beamSize: choices[0].facts.beamSize } };
    }
    const message = isLabels
      ? "its search needs the targets that it would stand in for"
      : "no output of the net is the sequence of labels that its search would choose";
    obstacle ??= { position, layer: path, message };
  }
  return { obstacle };
}
