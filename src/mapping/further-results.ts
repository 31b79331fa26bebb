import type { Node } from "../legacy/graph/node";
import type { Variable } from "../program/program";

/** The other tensors that a node's call returned, for the nodes that stand for them. */
export const furtherResults = new WeakMap<Node, readonly Variable[]>();
