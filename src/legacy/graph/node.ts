import type { Data } from "./data";
import { Dim } from "./dim";
import type { Frame } from "./frame";
import { Variable } from "./variable";

export type Mode = "scoring" | "searching";

/** When a node reads an input. Training reads all that scoring does, and some more. */
export type When = "always" | Mode | "training";

type HoldsNode<Value> = Value extends Node
  ? true
  : Value extends Dim | Variable | Frame | Data | ((...args: never[]) => unknown)
    ? never
    : Value extends readonly (infer Item)[]
      ? HoldsNode<Item>
      : Value extends object
        ? { [Key in keyof Value]-?: HoldsNode<Value[Key]> }[keyof Value]
        : never;

/** Each fact that holds nodes, and when they are read. The compiler holds that none is left out. */
export type Edges<Facts> = {
  readonly [Key in keyof Facts as true extends HoldsNode<Facts[Key]> ? Key : never]-?: When;
};

/**
 * One kind of computation, such as a convolution or an activation. A layer is a few of them in a
 * row. Its facts are plain records and lists of nodes, dims, variables and literals.
 */
export interface Operation<Facts> {
  readonly name: string;
  readonly edges: Edges<Facts>;
}

export class Node<Facts = unknown> {
  /** True if no gradient flows back through its value. */
  stopsGradient = false;

  constructor(
    readonly operation: Operation<Facts>,
    readonly facts: Facts,
    readonly data: Data,
    readonly frame: Frame,
    /** The path of the layer that it is part of. */
    readonly layer: string,
  ) {}

  is<Other>(operation: Operation<Other>): this is Node<Other> {
    return (this.operation as unknown) === operation;
  }

  /** The nodes that it reads, in the given mode or in either. */
  inputs(mode?: Mode | "training"): Node[] {
    const edges: Partial<Record<string, When>> = this.operation.edges;
    const isRead = (when?: When): boolean =>
      when === "always" ||
      (mode ? when === mode : !!when) ||
      (mode === "training" && when === "scoring");
    const found: Node[] = [];
    for (const key in this.facts) {
      if (isRead(edges[key])) findAll(this.facts[key], (value) => value instanceof Node, found);
    }
    return found;
  }

  get variables(): Variable[] {
    return findAll(this.facts, (value) => value instanceof Variable).map(({ stored }) => stored);
  }

  /** The dims that its facts name. */
  get namedDims(): Dim[] {
    return findAll(this.facts, (value) => value instanceof Dim);
  }
}

function findAll<T>(
  value: unknown,
  isWanted: (value: unknown) => value is T,
  found: T[] = [],
): T[] {
  if (typeof value !== "object" || value === null) return found;
  if (isWanted(value)) found.push(value);
  else if (Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype) {
    for (const part of Object.values(value)) findAll(part, isWanted, found);
  }
  return found;
}

/** The roots and all that they read, directly or not. */
export function reachable(
  roots: Iterable<Node>,
  mode?: Mode | "training",
  endsAt?: (node: Node) => boolean,
): Set<Node> {
  const found = new Set(roots);
  for (const node of found) {
    if (!endsAt?.(node)) for (const input of node.inputs(mode)) found.add(input);
  }
  return found;
}

/** Those of `nodes` that are seeds or read one, directly or not. */
export function dependents(
  nodes: Iterable<Node>,
  isSeed: (node: Node) => boolean,
  inputsOf: (node: Node) => Node[] = (node) => node.inputs(),
): Set<Node> {
  const readers = new Map<Node, Node[]>();
  const found = new Set<Node>();
  for (const node of nodes) {
    if (isSeed(node)) found.add(node);
    for (const input of inputsOf(node)) {
      const known = readers.get(input);
      if (known) known.push(node);
      else readers.set(input, [node]);
    }
  }
  for (const node of found) for (const reader of readers.get(node) ?? []) found.add(reader);
  return found;
}
