// Finds what the later graphs of a search take from the encoder: all that no step changes.
import { type Port, readsOf, type Shape } from "../graph";
import type { Terminal } from "../model";
import { findNeeded, neededPorts } from "../needed";
import { shapeOf } from "../rules/loop-state";
import type { Writer } from "../writer";

/** Of what `ends` need, the ports that follow from `sources` or are drawn after the first of them was made. */
export function following(sources: readonly Port[], ends: readonly Port[]): Set<Port> {
  const found = new Set(sources);
  const start = sources.reduce((first, { id }) => Math.min(first, id), Infinity);
  for (const node of findNeeded(ends)[1].keys()) {
    const isDrawn = node.op.startsWith("Random") && node.id > start;
    if (isDrawn || readsOf(node).some((read) => found.has(read)))
      node.outputs.forEach((port) => found.add(port));
  }
  return found;
}

export class Memory {
  readonly terminals = new Map<Port, Terminal>();

  constructor(private readonly writer: Writer) {}

  /** The further inputs of a graph that has these of its own. */
  readBy(inputs: readonly Terminal[], outputs: readonly Terminal[]): Terminal[] {
    const ends = outputs.map(({ port }) => port);
    const needed = neededPorts(ends);
    const own = following(
      inputs.map(({ port }) => port),
      ends,
    );
    const read: Terminal[] = [];
    const reached = new Set(ends);
    for (const port of reached) {
      if (port.isFixed || !needed.has(port)) continue;
      const terminal = own.has(port) ? undefined : this.#terminalFor(port);
      if (terminal) read.push(terminal);
      else if (port.node) readsOf(port.node).forEach((each) => reached.add(each));
    }
    return read;
  }

  /** A file must state the rank of each input. A port of unknown rank is computed again in each step. */
  #terminalFor(port: Port): Terminal | undefined {
    const name = `memory.${this.terminals.size}`;
    const shape = this.#shapeOf(port, name);
    if (shape && !this.terminals.has(port)) this.terminals.set(port, { name, port, shape });
    return this.terminals.get(port);
  }

  #shapeOf(port: Port, name: string): Shape | undefined {
    const dims = this.writer.dimsOf(port);
    if (dims) return shapeOf(dims, name);
    const unknown = (rank: number): Shape =>
      Array.from({ length: rank }, (_, at) => `${name}:${at}`);
    const { node, input } = port;
    if (!node)
      return input?.shape?.map((size, at) =>
        size === "batch" || typeof size === "number" ? size : `${name}:${at}`,
      );
    if (node.op === "Shape" || node.anchors) return [1];
    const [source, second] = node.inputs;
    if (node.op === "Reshape") {
      const rank =
        second?.constant?.shape[0] ??
        (second?.node?.op === "Concat" ? second.node.inputs.length : undefined);
      return rank === undefined ? undefined : unknown(rank);
    }
    if (!source || !["Cast", "Not", "Transpose", "Unsqueeze"].includes(node.op)) return undefined;
    const before = this.#shapeOf(source, name);
    if (node.op === "Transpose") {
      const perm = node.attributes.perm as number[];
      return before ? perm.map((axis) => before[axis]) : unknown(perm.length);
    }
    const added = Array.from(second?.constant?.read() ?? [], Number).sort((a, b) => a - b);
    return before && added.reduce<Shape>((shape, axis) => shape.toSpliced(axis, 0, 1), before);
  }
}
