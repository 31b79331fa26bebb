// What the Python code called things, so that the model can call them the same.
import type { Node } from "../../graph/node";

/** The Python variable that first held each node, to name it after. */
export const pythonNames = new WeakMap<Node, string>();

/** A call of one of the config's functions, and the nodes that it made. */
export interface PythonCall {
  readonly name: string;
  /** What the function calls the tensors that it is given. */
  readonly parameterNames: ReadonlyMap<Node, string>;
}

export const pythonCalls = new WeakMap<Node, PythonCall>();

/** The results of the code of `eval` layers, ahead of their bias and activation. */
export const formulas = new WeakSet<Node>();
