// The factors in the formula of an `eval` layer, such as a language model's scale, become options.
import type { Node } from "../../legacy/graph/node";
import { formulas, pythonCalls } from "../../legacy/layers/eval/calls";
import { binary, unary } from "../../legacy/layers/math/elementwise";
import { lastWords, parentPath, withoutNumbers } from "../../program/words";
import type { Plan } from "../plan";

const fillers = /^(probs?|log|softmax|out|output|raw|drop|dropout|block|layer|module|prev)$/;
const known = new WeakMap<Plan, ReadonlyMap<Node, string>>();

/** What to call the number that this node multiplies by, if that is a scale. */
export function scaleName(plan: Plan, node: Node): string | undefined {
  if (!known.has(plan)) known.set(plan, findScales(plan));
  return known.get(plan)!.get(node);
}

function findScales({ nodes }: Plan): Map<Node, string> {
  const scales = new Map<Node, string>();
  for (const result of nodes.filter((node) => formulas.has(node))) {
    // Within a function such as tanh, a factor is part of a fixed formula.
    const isTerm = (node: Node): boolean =>
      !pythonCalls.has(node) && (!node.is(unary) || node.facts.kernel === "neg");
    for (const node of within(result.layer, result, isTerm)) {
      if (!node.is(binary) || node.facts.kernel !== "mul" || node.data.dtype !== "float32")
        continue;
      const { left, right } = node.facts;
      if ([left, right].some((side) => typeof side === "number" && side !== -1))
        scales.set(node, nameOf(node));
    }
  }
  return scales;
}

/** The nodes of a layer that `root` is computed from, by way of nodes that pass the test. */
function within(
  layer: string,
  root: Node,
  passes: (node: Node) => boolean = () => true,
): Set<Node> {
  const found = new Set<Node>();
  const enter = (node: Node): unknown => node.layer === layer && passes(node) && found.add(node);
  enter(root);
  for (const node of found) node.inputs().forEach(enter);
  return found;
}

/** After the layer that it scales; or after its own, if it scales a mix of several. */
function nameOf(node: Node): string {
  const read = [...within(node.layer, node)].flatMap((inner) => inner.inputs());
  const sources = new Set(read.map(({ layer }) => layer).filter((layer) => layer !== node.layer));
  const path = sources.size === 1 ? [...sources][0] : node.layer;
  // A subnetwork's `output` is known outside by the subnetwork's name.
  const isInside = parentPath(path) !== "" && !node.layer.startsWith(`${parentPath(path)}/`);
  const words = withoutNumbers(lastWords(isInside ? path.replace(/\/output$/, "") : path));
  const telling = words.filter((word) => !fillers.test(word) && word !== "scale");
  const name = telling.length > 0 ? telling : words.filter((word) => word === "output");
  return [...name.slice(-2), "scale"].join("_");
}
