// State that `keep_over_epoch` hands from one batch to the next.
import { tf } from "../../backend";
import type { Dim } from "../graph/dim";
import type { Graph } from "../graph/graph";
import { type Node, reachable } from "../graph/node";
import type { Run } from "./run";
import { Tagged } from "./tagged";

/** A fact of each node that keeps state. */
export interface Keeping {
  /** The layer's path. */
  readonly key: string;
  readonly parts: readonly string[];
  /** True if its state has other parts too, which start anew in each batch. */
  readonly isPartial: boolean;
}

/** By `KEY.PART`, with the batch first. A run reads these, and replaces them with its own. */
export type KeptValues = Map<string, { readonly values: Float32Array; readonly shape: number[] }>;

export function isKeptOverEpoch(start: unknown): boolean {
  return start === "keep_over_epoch" || start === "keep_over_epoch_no_init";
}

export function keepingOf(node: Node): Keeping | undefined {
  return (node.facts as { keeps?: Keeping }).keeps;
}

/** The nodes that keep state, of those that outputs and losses need. */
export function keepers({ outputNodes, losses }: Graph): Node[] {
  const roots = [...outputNodes.values(), ...losses.map(({ node }) => node)];
  return [...reachable(roots)].filter(keepingOf);
}

/** The name under which a model takes and returns the state: `state`, unless that is taken. */
export function stateName({ inputs, outputNodes, searchOutputs }: Graph): string {
  let name = "state";
  while ([inputs, outputNodes, searchOutputs].some((taken) => taken.has(name))) name += "_";
  return name;
}

/** What the batch before left. */
export function keptPart(
  run: Run,
  node: Node,
  part: string,
  dims: readonly Dim[],
): Tagged | undefined {
  const keeps = keepingOf(node);
  const kept = keeps && run.options.kept?.get(`${keeps.key}.${part}`);
  if (!kept) return undefined;
  if (kept.shape[0] !== run.sequenceCount)
    run.fail(
      node,
      `its state is of ${kept.shape[0]} sequences, and the batch has ${run.sequenceCount}`,
    );
  return new Tagged(tf.tensor(kept.values, kept.shape), dims);
}

export function keepPart(
  run: Run,
  node: Node,
  part: string,
  value: Tagged,
  dims: readonly Dim[],
): void {
  const [keeps, { kept }] = [keepingOf(node), run.options];
  if (!kept || !keeps?.parts.includes(part)) return;
  const tensor = value.to(dims);
  kept.set(`${keeps.key}.${part}`, {
    values: Float32Array.from(tensor.dataSync()),
    shape: tensor.shape,
  });
}
