import type { Layer } from "../../legacy/graph/frame";
import type { Node } from "../../legacy/graph/node";
import { dropout } from "../../legacy/layers/random/dropout";
import type { Net } from "../../legacy/net";
import type { Problem } from "../../support/problems";
import { type LabelledArray, sequenceAlone } from "../checks/arrays";
import { arrayDeviation, formatNumber } from "../checks/checks";
import { allNodes } from "./reach";
import type { Outcome, Trial } from "./trial";

/** The sequences of a batch that can run alone, the one with the most padding first. */
export function paddedSequences({ inputs }: Trial): number[] {
  const axes = [...inputs.values()].flatMap((array) => array.axes);
  const count = axes.find(({ kind }) => kind === "batch")?.size ?? 0;
  const lengths = axes.find((axis) => axis.lengths?.some((length) => length < axis.size))?.lengths;
  return Array.from({ length: count > 1 ? count : 0 }, (_, sequence) => sequence)
    .filter((sequence) => axes.every((axis) => (axis.lengths?.[sequence] ?? 1) > 0))
    .sort((a, b) => (lengths ? lengths[a] - lengths[b] : 0));
}

export function trialAlone(trial: Trial, sequence: number, name: string): Trial {
  const inputs = [...trial.inputs].map(
    ([key, array]) => [key, sequenceAlone(array, sequence)] as const,
  );
  return { ...trial, onUpdate: undefined, name, inputs: new Map(inputs) };
}

/** Warns if the old net gives a sequence other values in a padded batch than alone. */
export function paddingWarnings(
  net: Net,
  padded: Outcome,
  alone: Outcome,
  sequence: number,
  tolerance: number,
): Problem[] {
  const batchSize = (array: LabelledArray): number | undefined =>
    array.axes.find((axis) => axis.kind === "batch")?.size;
  const errorOf = ({ path }: Layer): number => {
    const [inBatch, own] = [padded.layers.get(path), alone.layers.get(path)];
    if (!inBatch || !own || batchSize(own) !== 1) return 0;
    return arrayDeviation(own, sequenceAlone(inBatch, sequence), { tolerance }).error;
  };
  // Another batch size sums in another order.
  const depends = (layer: Layer): boolean => errorOf(layer) > 10 * tolerance;
  const output = net.outputs.find(depends);
  const drawsByRow = (node: Node): boolean =>
    node.is(dropout) && node.facts.onForward && node.facts.axes.some((dim) => dim.isBatch);
  if (!output || [...allNodes(net)].some(drawsByRow)) return [];
  const first = net.layers.find(depends) ?? output;
  const error = errorOf(output);
  const amount = Number.isFinite(error)
    ? ` by up to ${formatNumber(Number((100 * error).toPrecision(2)))}%`
    : "";
  return [
    {
      position: first.position,
      layer: first.path,
      message: `from here on the result depends on the padding of the batch, or on its other sequences: a sequence's output differs${amount} from what it gives alone.`,
      hint: "A migrated model keeps this. For results that do not vary, run one sequence at a time.",
    },
  ];
}
