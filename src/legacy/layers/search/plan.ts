import { type Problem, quote } from "../../../support/problems";
import type { Layer } from "../../graph/frame";
import type { Graph } from "../../graph/graph";
import { type Node, reachable } from "../../graph/node";
import { behindViews, externData } from "../../run/core-operations";
import { userFunction } from "../eval/user-function";
import { choice, decide } from "./layers";

/**
 * What a search of the net gives and stands in for; or why its choices cannot search.
 * `named` are the values of `search_output_layer`: the first that searches picks the decoder.
 */
export function planSearch(
  outputs: readonly Layer[],
  nodes: ReadonlyMap<string, Node>,
  named: readonly Node[],
): { search?: Graph["search"]; obstacle?: Problem } {
  const rank = ({ path, node }: Layer): number =>
    path === "output" ? 0 : node.frame.parent ? 3 : behindViews(node).is(decide) ? 2 : 1;
  const wanted = named.map(choicesBehind).find((choices) => choices.length > 0);
  let obstacle: Problem | undefined;
  for (const { path, position } of outputs.toSorted((left, right) => rank(left) - rank(right))) {
    const output = nodes.get(path) as Node;
    const needed = reachable([output], "searching");
    const choices = [...needed].filter((node) => node.is(choice));
    if (choices.length === 0) continue;
    const isOther =
      wanted?.length !== choices.length || choices.some((one) => !wanted.includes(one));
    if (wanted && isOther) continue;
    const { dims, time, dtype } = output.data;
    const unwritten = unwrittenFunction(needed, reachable(nodes.values(), "scoring"));
    if (unwritten) return { obstacle: unwritten };
    const keys = searchedKeys(output);
    const needs = (key: string): boolean =>
      [...needed].some((node) => node.is(externData) && node.facts.key === key);
    const message = !(dims.length === 2 && time && dtype === "int32")
      ? "no output of the net is the sequence of labels that its search would choose"
      : choices.some(({ facts }) => facts.targetKey === undefined)
        ? "its search would stand in for a target that the net itself computes"
        : keys.some(needs)
          ? "its search needs the targets that it would stand in for"
          : undefined;
    if (!message)
      return { search: { layer: path, target: keys[0], beamSize: choices[0].facts.beamSize } };
    obstacle ??= { position, layer: path, message };
  }
  return { obstacle };
}

function choicesBehind(output: Node): Node[] {
  return [...reachable([output], "searching")].filter((node) => node.is(choice));
}

/** A function that is left to write would stop the scoring too, though only a search needs it. */
function unwrittenFunction(
  searching: ReadonlySet<Node>,
  scoring: ReadonlySet<Node>,
): Problem | undefined {
  for (const node of searching) {
    if (!node.is(userFunction) || node.facts.file !== undefined || scoring.has(node)) continue;
    const { name, reason } = node.facts;
    const message = `a search needs the function ${quote(name)}, which has no translation (${reason})`;
    return { layer: node.layer, message, hint: `Supply it with --bind ${name}=./file.ts.` };
  }
  return undefined;
}

/** The inputs that are the targets of the choices behind `output`. */
export function searchedKeys(output: Node): string[] {
  const keys = [...reachable([output], "searching")].flatMap(
    ({ facts }) => (facts as { targetKey?: string }).targetKey ?? [],
  );
  return [...new Set(keys)];
}
