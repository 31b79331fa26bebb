import type { Run } from "../run/run";
import type { Tagged } from "../run/tagged";
import type { Data } from "./data";
import { Dim } from "./dim";
import type { Frame } from "./frame";
import { Variable } from "./variable";

/**
 * One kind of computation, such as a convolution or an activation. A layer is a few of them in a
 * row. Its facts are plain records and lists of nodes, dims, variables and literals; those under
 * the keys `scoring` and `searching` matter only in that mode, and those under `training` in neither.
 */
export interface Operation<Facts> {
  readonly name: string;
  /** Computes the value as RETURNN does. Its axes may come in any order. */
  run(run: Run, facts: Facts, node: Node): Tagged;
}

export function operation<Facts>(name: string, run: Operation<Facts>["run"]): Operation<Facts> {
  return { name, run };
}

export type Mode = "scoring" | "searching";

export class Node<Facts = unknown> {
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
  inputs(mode?: Mode): Node[] {
    return findAll(this.facts, (value) => value instanceof Node, mode);
  }

  get variables(): Variable[] {
    return findAll(this.facts, (value) => value instanceof Variable);
  }

  /** The dims that its facts name. */
  get namedDims(): Dim[] {
    return findAll(this.facts, (value) => value instanceof Dim);
  }
}

function findAll<T>(facts: unknown, isWanted: (value: unknown) => value is T, mode?: Mode): T[] {
  const found: T[] = [];
  const otherMode = mode && (mode === "scoring" ? "searching" : "scoring");
  const search = (value: unknown): void => {
    if (typeof value !== "object" || value === null) return;
    if (isWanted(value)) found.push(value);
    else if (Array.isArray(value)) value.forEach(search);
    else if (Object.getPrototypeOf(value) === Object.prototype) {
      for (const key in value) {
        if (key !== otherMode && !(mode && key === "training")) search(value[key as keyof object]);
      }
    }
  };
  search(facts);
  return found;
}

/** The roots and all that they read, directly or not. */
export function reachable(
  roots: Iterable<Node>,
  mode?: Mode,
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
