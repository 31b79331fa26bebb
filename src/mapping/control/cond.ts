import { type Node, reachable } from "../../legacy/graph/node";
import { type Branch, cond } from "../../legacy/layers/control/cond";
import { construct, expression, method, node as marked, variable } from "../../program/build";
import type { Expression } from "../../program/program";
import { oneOrList, translation } from "../translation";
import type { Block, Translator } from "../translator";

function lambdaOf(to: Translator, branches: readonly Branch[]): Expression {
  const results = branches.map(({ result }) => result);
  const needed = reachable(results);
  const block: Block = { statements: [], values: new Map(), parent: to.block };
  const result = to.within(block, () => {
    for (const node of branches[0].frame.nodes) if (needed.has(node)) to.translate(node);
    return expression(oneOrList(results.map((node: Node) => to.value(node))));
  });
  return marked({ kind: "lambda", parameters: [], body: block.statements, result });
}

export const condTranslations = [
  translation(
    cond,
    (to, { condition, whenTrue }, node) => {
      const written = to.block.values.get(node);
      if (written) return written;
      // All that is read of one cond layer comes from one run of its branch.
      const parts = node.frame.nodes.flatMap((other) =>
        other.is(cond) && other.facts.whenTrue.frame === whenTrue.frame && to.plan.live.has(other)
          ? other
          : [],
      );
      const branches = (["whenTrue", "whenFalse"] as const).map((key) =>
        lambdaOf(
          to,
          parts.map(({ facts }) => facts[key]),
        ),
      );
      const call = method(construct("Cond", to.value(condition)), "run", ...branches);
      if (parts.length === 1) return call;
      const results = parts.map(({ layer }) => variable("tensor", layer));
      to.add(results, call);
      parts.forEach((part, index) => to.block.values.set(part, expression(results[index])));
      return to.block.values.get(node);
    },
    { pinned: true },
  ),
];
