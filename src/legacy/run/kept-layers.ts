// The values of layers that are no outputs, in the form in which RETURNN has them.
import type { Layer } from "../graph/frame";
import { dependents, type Node, reachable } from "../graph/node";
import { behindViews } from "./core-operations";
import type { LoopRun } from "./loop-run";
import type { LayerValue } from "./options";
import type { Run } from "./run";
import type { Tagged } from "./tagged";

/** A value from outside all loops. Leaves the run in that value's beam. */
export function valueOf(node: Node, run: Run): Tagged | undefined {
  const slot = run.values.get(node);
  run.beam = slot?.beam;
  return slot?.value;
}

export function described(value: Tagged, run: Run): LayerValue {
  // The hypothesis that was decided on may be shorter than the longest of its beam.
  const cut = run.beam?.traits.isDecided ? value.dims.filter((dim) => dim.isDynamic) : [];
  const trimmed = cut.reduce((x, dim) => x.slice(dim, 0, Math.max(...run.lengths(dim))), value);
  return { tensor: trimmed.tensor, axes: run.describe(trimmed) };
}

export function keptValues(layers: readonly Layer[], run: Run): Map<string, LayerValue> {
  const values = new Map<string, LayerValue>();
  const varying = new Map<LoopRun, Set<Node>>();
  for (const { path, node } of layers) {
    const source = behindViews(node);
    const { parent } = source.frame;
    const loop = parent && !parent.parent ? run.loops.get(source.frame) : undefined;
    if (!parent) {
      const value = valueOf(run.values.has(node) ? node : source, run);
      if (value) values.set(path, described(value, run));
    } else if (loop?.hasRecorded(source)) {
      const nodes = varying.get(loop) ?? varyingNodes(source.frame.nodes, layers, loop, run);
      varying.set(loop, nodes);
      values.set(path, stepsOf(source, nodes.has(source), loop, run));
    } else if (!loop && !parent.parent && source.operation.name === "unstack") {
      // A loop that only hands its frames on need not run.
      const value = valueOf(source.inputs()[0], run);
      if (value) values.set(path, described(value, run));
    }
  }
  return values;
}

function varyingNodes(
  nodes: readonly Node[],
  layers: readonly Layer[],
  loop: LoopRun,
  run: Run,
): Set<Node> {
  const isSeed = (node: Node): boolean => loop.stepReaders.has(node);
  // Code such as `tf.zeros_like(source(0))` reads no value, yet has steps if its source has.
  const evalSources = new Map(
    layers
      .filter(({ className }) => className === "eval")
      .map(({ node, references }) => [
        behindViews(node),
        [...references.values()].map((source) => source.node),
      ]),
  );
  // Counting along an axis of a fixed size gives the same in every step, whatever has that axis.
  const isFixedRange = ({ operation, data }: Node): boolean =>
    operation.name === "range" && data.dynamicDims.length === 0;
  const inputsOf = (node: Node): Node[] =>
    isFixedRange(node) ? [] : [...node.inputs(run.mode), ...(evalSources.get(node) ?? [])];
  const varying = dependents(reachable(nodes, run.mode), isSeed, inputsOf);
  // The last step of a history holds all the others.
  for (const history of loop.histories.keys()) varying.delete(history);
  return varying;
}

function stepsOf(node: Node, varies: boolean, loop: LoopRun, run: Run): LayerValue {
  const value = varies ? loop.stacked(node) : loop.newest(node);
  const growing = [...loop.histories.values()];
  // Such a dim has a length for each step, not for each sequence.
  const axes = run.describe(value).map((axis, index) => {
    const lengths = Array.from({ length: axis.size }, (_, step) => step + 1);
    return growing.includes(value.dims[index]) ? { ...axis, lengths } : axis;
  });
  return { tensor: value.tensor, axes };
}
