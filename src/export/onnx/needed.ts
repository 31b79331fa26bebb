// Finds the nodes that some outputs need. A Loop or If node loses the results that nothing reads.
import { type Node, type Port, type Subgraph, subgraphsOf } from "./graph";

export type NodeParts = Pick<Node, "inputs" | "attributes" | "outputs">;

function trimmedLoop(node: Node, needed: ReadonlySet<Port>): NodeParts {
  const [body] = subgraphsOf(node);
  // The count and the condition come before the states, and the condition before the results.
  const isKept = (slot: number): boolean =>
    slot < 0 || needed.has(node.outputs[slot]) || needed.has(body.inputs[slot + 2]);
  const inputs = body.inputs.filter((_, at) => isKept(at - 2));
  const outputs = body.outputs.filter((_, at) => isKept(at - 1));
  return {
    inputs: node.inputs.filter((_, at) => isKept(at - 2)),
    attributes: { body: { ...body, inputs, outputs } },
    outputs: node.outputs.filter((_, at) => isKept(at)),
  };
}

function trimmedIf(node: Node, needed: ReadonlySet<Port>): NodeParts {
  const kept = (ports: readonly Port[]): Port[] =>
    ports.filter((_, at) => needed.has(node.outputs[at]));
  const branches = Object.entries(node.attributes as Record<string, Subgraph>).map(
    ([name, branch]) => [name, { ...branch, outputs: kept(branch.outputs) }],
  );
  return {
    inputs: node.inputs,
    attributes: Object.fromEntries(branches),
    outputs: kept(node.outputs),
  };
}

function trimmed(node: Node, needed: ReadonlySet<Port>): NodeParts {
  if (node.op === "Loop") return trimmedLoop(node, needed);
  return node.op === "If" ? trimmedIf(node, needed) : node;
}

/** As they were written, but for a node whose inputs were replaced by later ones. */
function inOrder(nodes: ReadonlyMap<Node, NodeParts>): Map<Node, NodeParts> {
  const ordered = new Map<Node, NodeParts>();
  const add = (node: Node | undefined): void => {
    const parts = node && nodes.get(node);
    if (!parts || ordered.has(node)) return;
    for (const port of parts.inputs) add(port?.node);
    ordered.set(node, parts);
  };
  [...nodes.keys()].sort((a, b) => a.id - b.id).forEach(add);
  return ordered;
}

/** The ports, and the nodes in order, each with the parts that it keeps. The search ends at `given`. */
export function findNeeded(
  outputs: readonly Port[],
  given: ReadonlySet<Port> = new Set(),
): [Set<Port>, Map<Node, NodeParts>] {
  const ports = new Set<Port>();
  const nodes = new Map<Node, NodeParts>();
  const [undecided, withBodies]: Node[][] = [[], []];
  const open = [...outputs];
  const take = (node: Node, parts: NodeParts): void => {
    nodes.set(node, parts);
    for (const port of [...parts.inputs, ...subgraphsOf(parts).flatMap((body) => body.outputs)])
      if (port && !ports.has(port)) open.push(port);
  };
  while (open.length > 0) {
    for (let port; (port = open.pop());) {
      ports.add(port);
      const { node } = port;
      if (!node || given.has(port) || nodes.has(node)) continue;
      nodes.set(node, node);
      if (node.anchors) undecided.push(node);
      else if (subgraphsOf(node).length > 0) withBodies.push(node);
      else take(node, node);
    }
    for (const node of withBodies) take(node, trimmed(node, ports));
    for (let node; open.length === 0 && (node = undecided.shift());) {
      const at = node.anchors?.findIndex((anchor) => ports.has(anchor)) ?? 0;
      take(node, { ...node, inputs: [node.inputs[Math.max(0, at)]] });
    }
  }
  return [ports, inOrder(nodes)];
}

export function neededPorts(outputs: readonly Port[]): Set<Port> {
  return findNeeded(outputs)[0];
}
