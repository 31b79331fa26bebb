import { cond } from "../../legacy/layers/conditions/cond";
import { construct, expression, method, variable } from "../../program/build";
import { translation } from "../translation";
import { lambdaOf } from "./lambda";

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
      const [first, second] = (["whenTrue", "whenFalse"] as const).map((key) =>
        lambdaOf(
          to,
          parts.map(({ facts }) => facts[key]),
        ),
      );
      const call = method(construct("Cond", to.value(condition)), "run", first, second);
      if (parts.length === 1) return call;
      const results = parts.map(({ layer }) => variable("tensor", layer));
      to.add(results, call);
      parts.forEach((part, index) => to.block.values.set(part, expression(results[index])));
      return to.block.values.get(node);
    },
    { pinned: true },
  ),
];
