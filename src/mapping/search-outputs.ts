import type { Net } from "../legacy/net";
import { expression, nn, node as marked, record, variable } from "../program/build";
import type { Expression } from "../program/program";
import type { Block, Translator } from "./translator";

/** A record of the outputs with `only_on_search`, which is empty unless the model searches. */
export function searchOutputsOf(to: Translator, graph: Net): Expression | undefined {
  const key = graph.search?.target;
  const target = key !== undefined && to.plan.searchKeys.has(key) && to.inputs.get(key);
  if (!target || graph.searchOutputs.size === 0) return undefined;
  const block: Block = { statements: [], values: new Map(), parent: to.block };
  const result = to.within(block, () => {
    for (const node of graph.root.nodes) if (to.plan.searchOnly.has(node)) to.translate(node);
    return record([...graph.searchOutputs].map(([path, node]) => [path, to.value(node)]));
  });
  const compute = marked({ kind: "lambda", parameters: [], body: block.statements, result });
  const outputs = variable("tensor", "searchOutputs");
  to.add(outputs, nn("onlyInSearch", target, compute));
  return expression(outputs);
}
