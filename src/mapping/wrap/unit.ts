import type { Frame, Layer } from "../../legacy/graph/frame";
import { type Node, reachable } from "../../legacy/graph/node";
import { previous, stack } from "../../legacy/layers/loop/steps";
import type { Net } from "../../legacy/net";
import { behindViews } from "../../legacy/run/core-operations";
import { softmaxInput } from "../../legacy/standalone";

/** A value that the rest of the net takes from a unit. */
export interface Exit {
  readonly node: Node;
  readonly layer: Layer;
  /** True if it is what the layer took the softmax of. */
  readonly isLogits: boolean;
}

/** What is known of the whole net, for all its units. */
export class NetIndex {
  readonly live: ReadonlySet<Node>;
  readonly byPath: ReadonlyMap<string, Layer>;
  /** The nodes that the net returns or marks as losses. */
  readonly results: ReadonlySet<Node>;
  private readonly layerNodes: ReadonlySet<Node>;

  constructor(readonly graph: Net) {
    const losses = graph.losses.flatMap(({ node, normalizer }) => [node, normalizer ?? node]);
    this.results = new Set([...graph.outputNodes.values(), ...losses]);
    this.live = reachable(this.results);
    this.byPath = new Map(graph.layers.map((layer) => [layer.path, layer]));
    this.layerNodes = reachable([
      ...graph.layers.map(({ node }) => node),
      ...graph.outputNodes.values(),
    ]);
  }

  isOfLoss(node: Node): boolean {
    return !this.layerNodes.has(node) && !behindViews(node).is(stack);
  }

  parentOf(path: string): Layer | undefined {
    for (let end = path.lastIndexOf("/"); end > 0; end = path.lastIndexOf("/", end - 1)) {
      const parent = this.byPath.get(path.slice(0, end));
      if (parent?.dict) return parent;
    }
    return undefined;
  }

  topOf(path: string): Layer | undefined {
    const parent = this.parentOf(path);
    return parent ? this.topOf(parent.path) : this.byPath.get(path);
  }
}

/** Layers of one dict that are wrapped together, with all layers within them. */
export class Unit {
  readonly frame: Frame;
  /** What its members' paths begin with. */
  readonly prefix: string;
  readonly nodes: ReadonlySet<Node>;
  readonly exits: Exit[] = [];
  /** Paths of the layers outside that take more from it than the values of its layers. */
  readonly entangled = new Set<string>();
  /** What it reads from outside, by the names that its dicts use. */
  readonly inputs = new Map<string, Layer>();

  constructor(
    index: NetIndex,
    readonly members: readonly Layer[],
  ) {
    const parent = index.parentOf(members[0].path);
    this.prefix = parent ? `${parent.path}/` : "";
    this.frame = members[0].node.frame;
    this.nodes = new Set(
      [...index.live].filter((node) => this.owns(node) && !index.isOfLoss(node)),
    );
    this.findInputs();

    const layers = index.graph.layers.filter((layer) => layer.dict && this.has(layer.path));
    const variables = new Set([...this.nodes].flatMap((node) => node.variables));
    const taken = new Map<Node, string | undefined>(
      [...index.results].map((node) => [node, undefined]),
    );
    for (const reader of index.live) {
      if (this.nodes.has(reader)) continue;
      for (const input of reader.inputs()) taken.set(input, reader.layer);
      if (reader.variables.some((variable) => variables.has(variable)))
        this.entangled.add(reader.layer);
      if (
        needsTheOperation(reader) &&
        reader.inputs().some((input) => this.nodes.has(input) && input !== mainInput(reader))
      ) {
        this.entangled.add(reader.layer);
      }
    }
    for (const [node, reader] of taken) {
      if (!this.nodes.has(node)) continue;
      const exit = node.frame === this.frame ? exitOf(node, layers) : undefined;
      if (exit) this.exits.push(exit);
      else this.entangled.add(reader ?? node.layer);
    }
  }

  has(path: string): boolean {
    return this.members.some(
      (member) => path === member.path || path.startsWith(`${member.path}/`),
    );
  }

  private owns(node: Node): boolean {
    if (!this.has(node.layer) || (node.is(previous) && node.frame === this.frame)) return false;
    for (let frame: Frame | undefined = node.frame; frame; frame = frame.parent) {
      if (frame === this.frame) return true;
    }
    return false;
  }

  private findInputs(): void {
    const seen = new Set(this.members);
    for (const layer of seen) {
      const depth = this.members.includes(layer)
        ? 0
        : layer.path.slice(this.prefix.length).split("/").length - 1;
      for (const [spelling, source] of layer.references) {
        const isInside = this.has(source.path) && !(source.lags && depth === 0);
        const name = spelling.replace(new RegExp(`^(base:){0,${depth}}`), "");
        if (isInside) seen.add(source).add(source.lags ?? source);
        else this.inputs.set(name === "data:data" ? "data" : name, source);
      }
    }
  }
}

/** Such a node's nn code needs the module behind an input, not its value. */
function needsTheOperation({ operation }: Node): boolean {
  return operation.name === "statePart" || operation.name === "selfAttention";
}

function mainInput({ facts }: Node): Node | undefined {
  return (facts as { x?: Node }).x;
}

function exitOf(node: Node, layers: readonly Layer[]): Exit | undefined {
  let source = behindViews(node);
  const isOutermost = (layer: Layer): boolean =>
    layer.node.frame === node.frame && behindViews(layer.node) === source;
  const outer = layers.findLast(isOutermost);
  if (outer) return { node, layer: outer, isLogits: false };
  while (source.is(stack)) source = behindViews(source.facts.of);
  const inner = layers.findLast((layer) => behindViews(layer.node) === source);
  if (inner) return { node, layer: inner, isLogits: false };
  const layer = layers.findLast(({ node: result }) => {
    const logits = softmaxInput(result);
    return logits && behindViews(logits) === source;
  });
  return layer && { node, layer, isLogits: true };
}
