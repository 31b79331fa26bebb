// Cuts one file's nodes from the graph, puts them in order and names them.
import {
  type Attribute,
  type Constant,
  type ElementType,
  isSubgraph,
  type Node,
  type Port,
  type Scope,
  type Shape,
  type Subgraph,
  subgraphsOf,
} from "./graph";
import { findNeeded, type NodeParts } from "./needed";

/** An input or output of a file. Any port can be an input: the cut ends there. */
export interface Terminal {
  readonly name: string;
  readonly port: Port;
  readonly shape: Shape;
  /** Keeps an input that no output needs. */
  readonly keep?: boolean;
  /** For lengths: the axis of the output that they belong to. */
  readonly measures?: number;
}

export interface OnnxModel {
  readonly inputs: readonly Terminal[];
  readonly outputs: readonly Terminal[];
  readonly metadata: Readonly<Record<string, string>>;
}

export interface NamedValue {
  readonly name: string;
  readonly type: ElementType;
  readonly shape?: Shape;
}

export interface NamedNode extends Pick<Node, "op" | "place"> {
  readonly name: string;
  readonly inputs: readonly string[];
  readonly outputs: readonly string[];
  readonly attributes: readonly (readonly [string, Exclude<Attribute, Subgraph> | NamedGraph])[];
}

export interface NamedGraph {
  readonly name: string;
  readonly inputs: readonly NamedValue[];
  readonly outputs: readonly NamedValue[];
  readonly nodes: readonly NamedNode[];
}

export interface Cut extends NamedGraph {
  readonly constants: ReadonlyMap<string, Constant>;
}

export function isNamedGraph(value: NamedNode["attributes"][number][1]): value is NamedGraph {
  return typeof value === "object" && "nodes" in value;
}

/** With those of loops and branches, each before the node that holds it. */
export function allNodes({ nodes }: NamedGraph): NamedNode[] {
  return nodes.flatMap((node) => [
    ...node.attributes.flatMap(([, value]) => (isNamedGraph(value) ? allNodes(value) : [])),
    node,
  ]);
}

class Cutter {
  readonly constants = new Map<string, Constant>();
  readonly given = new Set<Port>();
  readonly #names = new Map<Port, string>();
  /** How often each name was asked for. */
  readonly #taken = new Map<string, number>();

  constructor(readonly nodes: ReadonlyMap<Node, NodeParts>) {}

  unique(wanted: string): string {
    const count = this.#taken.get(wanted) ?? 0;
    this.#taken.set(wanted, count + 1);
    return count === 0 ? wanted : this.unique(`${wanted}_${count}`);
  }

  declare(port: Port, name: string, shape?: Shape): NamedValue {
    this.#names.set(port, name);
    return { name, type: port.type, shape };
  }

  /** A graph's output must be the result of one of its own nodes, and of no other output. */
  graph(
    name: string,
    inputs: readonly NamedValue[],
    outputs: readonly (Omit<Terminal, "shape"> & { shape?: Shape })[],
    holds: (scope: Scope) => boolean,
  ): NamedGraph {
    const copied = outputs.filter(({ name, port }) => {
      const isOwn = port.node && holds(port.scope) && !this.#names.has(port);
      if (isOwn) this.#names.set(port, name);
      return !isOwn;
    });
    const nodes = [...this.nodes.keys()]
      .filter(({ scope }) => holds(scope))
      .map((node) => this.#node(node));
    for (const { name, port } of copied) {
      const ends = { inputs: [this.#nameOf(port)], outputs: [name] };
      nodes.push({
        name: this.unique(`${name}/Identity`),
        op: "Identity",
        attributes: [],
        ...ends,
      });
    }
    const results = outputs.map(({ name, port, shape }) => ({ name, type: port.type, shape }));
    return { name, inputs, outputs: results, nodes };
  }

  #node(node: Node): NamedNode {
    const { op, place } = node;
    const name = this.unique(place?.modulePath ? `${place.modulePath}/${op}` : op);
    const parts = this.nodes.get(node) ?? node;
    const inputs = parts.inputs.map((port) => (port ? this.#nameOf(port) : ""));
    const attributes = Object.entries(parts.attributes).flatMap(
      ([key, value]): NamedNode["attributes"] =>
        value === undefined
          ? []
          : [[key, isSubgraph(value) ? this.#subgraph(`${name}/${key}`, value) : value]],
    );
    const outputs = parts.outputs.map((port, at) => {
      // A result that is also an input of the file is computed only beside its siblings.
      const own = this.unique(`${name}:${at}`);
      if (!this.#names.has(port)) this.#names.set(port, own);
      return this.given.has(port) ? own : this.#nameOf(port);
    });
    return { name, op, place, inputs, outputs, attributes };
  }

  #subgraph(name: string, { scope, inputs, outputs }: Subgraph): NamedGraph {
    return this.graph(
      name,
      inputs.map((port) =>
        this.declare(port, this.unique(`${name}/${port.input?.name}`), port.input?.shape),
      ),
      outputs.map((port) => ({ port, name: this.unique(`${name}/result`) })),
      (own) => own === scope,
    );
  }

  #nameOf(port: Port): string {
    const known = this.#names.get(port);
    if (known !== undefined) return known;
    if (!port.constant) throw new Error(`the graph lacks its input ${port.input?.name}`);
    const name = this.unique(port.constant.name ?? "constant");
    this.#names.set(port, name);
    this.constants.set(name, port.constant);
    return name;
  }
}

/** Throws the first refusal among what the outputs need. */
export function cut(model: OnnxModel): Cut {
  const wanted = [...model.outputs, ...model.inputs.filter(({ keep }) => keep)];
  const [ends, given] = [wanted, model.inputs].map((list) => list.map(({ port }) => port));
  const [ports, nodes] = findNeeded(ends, new Set(given));
  for (const { refusal } of nodes.keys()) if (refusal) throw refusal;
  const cutter = new Cutter(nodes);
  const used = model.inputs.filter(({ port }) => ports.has(port));
  for (const { name } of [...used, ...model.outputs]) {
    if (cutter.unique(name) !== name) throw new Error(`two values of a file are named ${name}`);
  }
  const inputs = used.map(({ port, name, shape }) => {
    cutter.given.add(port);
    return cutter.declare(port, name, shape);
  });
  const nested = new Set([...nodes.keys()].flatMap(subgraphsOf).map(({ scope }) => scope));
  const graph = cutter.graph("model", inputs, model.outputs, (scope) => !nested.has(scope));
  return { ...graph, constants: cutter.constants };
}
