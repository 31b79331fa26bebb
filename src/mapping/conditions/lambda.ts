import { type Node, reachable } from "../../legacy/graph/node";
import type { Branch } from "../../legacy/layers/conditions/cond";
import { expression, node as marked } from "../../program/build";
import type { Expression, Variable } from "../../program/program";
import { oneOrList } from "../translation";
import type { Block, Translator } from "../translator";

/** A function that computes these results, all of one frame. `given` are its parameters' values. */
export function lambdaOf(
  to: Translator,
  branches: readonly Branch[],
  parameters: readonly Variable[] = [],
  given = new Map<Node, Expression>(),
): Expression {
  const results = branches.map(({ result }) => result);
  const needed = reachable(results);
  const block: Block = { statements: [], values: given, parent: to.block };
  const result = to.within(block, () => {
    for (const node of branches[0].frame.nodes) if (needed.has(node)) to.translate(node);
    return expression(oneOrList(results.map((node) => to.value(node))));
  });
  return marked({ kind: "lambda", parameters, body: block.statements, result });
}
