// ONNX nodes as one acyclic graph. Files are cut from it later, so nothing has a name or an order yet.
import { createHash } from "node:crypto";
import type { Place } from "../trace/calls";
import type { Refusal } from "../trace/refusal";

export type ElementType = "float32" | "int32" | "int64" | "bool";
export type Elements = Float32Array | Int32Array | BigInt64Array | Uint8Array;
/** A string names an axis whose size varies. */
export type Shape = readonly (number | string)[];

export const typeCodes: Record<ElementType, number> = { float32: 1, int32: 6, int64: 7, bool: 9 };

/** The body of a loop or of a branch, or the top of the graph. */
export interface Scope {
  readonly kind: "root" | "loop" | "branch";
  readonly parent?: Scope;
  readonly depth: number;
}

export interface Constant {
  /** Weights have one. Two constants of one name hold the same values. */
  readonly name?: string;
  readonly type: ElementType;
  readonly shape: readonly number[];
  /** Called when the file is written, so that one weight is in memory at a time. */
  read(): Elements;
}

/** A value of the graph: a node's result, a constant, or else an input. */
export interface Port {
  readonly id: number;
  readonly type: ElementType;
  readonly scope: Scope;
  /** Whether it follows from constants alone. */
  readonly isFixed: boolean;
  readonly node?: Node;
  readonly constant?: Constant;
  readonly input?: { readonly name: string; readonly shape?: Shape };
}

export interface Subgraph {
  readonly scope: Scope;
  readonly inputs: readonly Port[];
  readonly outputs: readonly Port[];
  /** The ports of outer scopes that it reads. */
  readonly captured: readonly Port[];
}

/** A plain number is an integer. */
export type Attribute = number | string | readonly number[] | { readonly float: number } | Subgraph;
export type Attributes = Readonly<Record<string, Attribute | undefined>>;
export type Inputs = readonly (Port | undefined)[];

export interface Node {
  /** Counts up as nodes are written. */
  readonly id: number;
  readonly op: string;
  inputs: Inputs;
  readonly attributes: Attributes;
  readonly outputs: Port[];
  readonly scope: Scope;
  readonly place?: Place;
  /** Thrown if a file needs this node. */
  refusal?: Refusal;
  /** Its inputs are equal, and each follows from the graph input at its position here. */
  anchors?: readonly Port[];
}

export function isSubgraph(attribute: Attribute | undefined): attribute is Subgraph {
  return typeof attribute === "object" && "scope" in attribute;
}

export function subgraphsOf({ attributes }: Pick<Node, "attributes">): Subgraph[] {
  return Object.values(attributes).filter(isSubgraph);
}

/** All that a node reads from its own scope and those around it. */
export function readsOf(node: Pick<Node, "inputs" | "attributes">): Port[] {
  const given = node.inputs.filter((port) => port !== undefined);
  return [...given, ...subgraphsOf(node).flatMap(({ captured }) => captured)];
}

function elementsOf(values: ArrayLike<number>, type: ElementType): Elements {
  if (type === "int64") return BigInt64Array.from(Array.from(values), BigInt);
  if (type === "bool") return Uint8Array.from(values, (value) => Number(value !== 0));
  return type === "int32" ? Int32Array.from(values) : Float32Array.from(values);
}

export function bytesOf(elements: Elements): Uint8Array {
  return new Uint8Array(elements.buffer, elements.byteOffset, elements.byteLength);
}

function capturedBy(scope: Scope, outputs: readonly Port[]): Port[] {
  const seen = new Set(outputs);
  for (const port of seen) {
    if (port.scope === scope && port.node) readsOf(port.node).forEach((read) => seen.add(read));
  }
  return [...seen].filter((port) => port.scope !== scope).sort((a, b) => a.id - b.id);
}

export class Graph {
  readonly root: Scope = { kind: "root", depth: 0 };
  scope: Scope = this.root;
  /** Of the call that is being written. */
  place?: Place;
  #count = 0;
  readonly #constants = new Map<string, Port>();
  readonly #nodes = new Map<Scope, Map<string, Node>>();

  /** A placeholder of the current scope. */
  input(name: string, type: ElementType, shape?: Shape): Port {
    return { id: this.#count++, type, scope: this.scope, isFixed: false, input: { name, shape } };
  }

  constant(constant: Constant): Port {
    const { name, type, shape } = constant;
    const content = name ?? createHash("sha1").update(bytesOf(constant.read())).digest("hex");
    const key = `${type} ${shape} ${content}`;
    const known = this.#constants.get(key);
    const port = known ?? { id: this.#count++, type, scope: this.root, isFixed: true, constant };
    this.#constants.set(key, port);
    return port;
  }

  array(values: ArrayLike<number>, type: ElementType, shape = [values.length]): Port {
    const elements = elementsOf(values, type);
    return this.constant({ type, shape, read: () => elements });
  }

  scalar(value: number | boolean, type: ElementType): Port {
    return this.array([Number(value)], type, []);
  }

  /** As ONNX takes shapes and axes. */
  ints(values: readonly number[]): Port {
    return this.array(values, "int64");
  }

  /** The result has the type of the first input, unless another is given. */
  op(op: string, inputs: Inputs, attributes: Attributes = {}, type?: ElementType): Port {
    return this.ops(op, inputs, attributes, [type ?? (inputs[0] as Port).type])[0];
  }

  /** Equal nodes are made once. */
  ops(op: string, inputs: Inputs, attributes: Attributes, types: readonly ElementType[]): Port[] {
    const isUnique = op.startsWith("Random") || subgraphsOf({ attributes }).length > 0;
    if (isUnique) return this.node(op, inputs, attributes, types).outputs;
    const key = JSON.stringify([op, inputs.map((port) => port?.id), attributes, types]);
    for (let scope: Scope | undefined = this.scope; scope; scope = scope.parent) {
      const known = this.#nodes.get(scope)?.get(key);
      if (known) return known.outputs;
    }
    const node = this.node(op, inputs, attributes, types);
    this.#nodes.set(node.scope, (this.#nodes.get(node.scope) ?? new Map()).set(key, node));
    return node.outputs;
  }

  /** A node that is shared with no other. */
  node(op: string, inputs: Inputs, attributes: Attributes, types: readonly ElementType[]): Node {
    const reads = readsOf({ inputs, attributes });
    const isRandom = op.startsWith("Random");
    const scope = isRandom ? this.scope : this.#outermostFor(reads);
    const isFixed = !isRandom && reads.length > 0 && reads.every((port) => port.isFixed);
    const { place } = this;
    const node: Node = { id: this.#count++, op, inputs, attributes, outputs: [], scope, place };
    node.outputs.push(...types.map((type) => ({ id: this.#count++, type, scope, isFixed, node })));
    return node;
  }

  /** Stands for what cannot be exported. It does no harm unless an output needs it. */
  refused(refusal: Refusal, type: ElementType): Port {
    return Object.assign(this.node("Refused", [], {}, [type]), { refusal }).outputs[0];
  }

  /** Of equal values that follow from different inputs, one whose input the file needs anyway. */
  anyOf(choices: readonly (readonly [anchor: Port, value: Port])[]): Port {
    const values = choices.map(([, value]) => value);
    if (values.length === 1) return values[0];
    const anchors = choices.map(([anchor]) => anchor);
    const node = this.node("Identity", values, {}, [values[0].type]);
    return Object.assign(node, { anchors }).outputs[0];
  }

  /** `build` makes the inputs with `input`. Ports of outer scopes can be used as they are. */
  subgraph(
    kind: "loop" | "branch",
    build: () => { inputs: readonly Port[]; outputs: readonly Port[] },
  ): Subgraph {
    const parent = this.scope;
    const scope = (this.scope = { kind, parent, depth: parent.depth + 1 });
    try {
      const { inputs, outputs } = build();
      return { scope, inputs, outputs, captured: capturedBy(scope, outputs) };
    } finally {
      this.scope = parent;
    }
  }

  /** What a loop does not change is computed before it. What a branch guards stays in it. */
  #outermostFor(reads: readonly Port[]): Scope {
    const depth = reads.reduce((deepest, port) => Math.max(deepest, port.scope.depth), 0);
    let scope = this.scope;
    while (scope.kind === "loop" && scope.depth > depth) scope = scope.parent as Scope;
    return scope;
  }
}
