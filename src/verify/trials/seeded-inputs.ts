import type { NetDim } from "../../legacy/graph/dim";
import type { GraphInput } from "../../legacy/graph/graph";
import type { Net } from "../../legacy/net";
import type { ValueAxis } from "../../legacy/run/options";
import { dot, forEachRun, type LabelledArray, stridesOf } from "../checks/arrays";
import { arrayTypes } from "./input-arrays";
import { endsInCtcBlank, labelTests, notableLabels } from "./labels";
import { offsetFor, seededValues } from "./noise";

/** Everything that decides a batch of seeded inputs. */
export interface InputPlan {
  readonly seed: number;
  readonly batchSize: number;
  readonly lengths: ReadonlyMap<NetDim, readonly number[]>;
  /** For nets that take a logarithm or a root of their input. */
  readonly positive?: boolean;
  /** For nets in which some input of labels may not hold the blank. */
  readonly withoutBlanks?: boolean;
}

export function isDynamic(dim: NetDim): boolean {
  return dim.kind !== "batch" && dim.size === null;
}

function denseRange({ positive }: InputPlan): { center: number; spread: number } {
  return positive ? { center: 0.55, spread: 0.45 } : { center: 0, spread: 1.7 };
}

/** More than the short targets of a batch have. */
const fewLabels = 15;

/** Turns numbers in [0, 1) into the labels of a batch, among them each that means something to the net. */
function drawLabels(
  net: Net,
  size: number,
  { withoutBlanks }: InputPlan,
  draws: readonly number[],
): number[] {
  // Label 0 ends a sequence in most decoders, and a blank is first or last.
  const first = net.search && size > 3 ? 1 : 0;
  const end = (withoutBlanks || endsInCtcBlank(net, size)) && size > 2 ? size - 1 : size;
  const pick = (count: number, uniform: number): number => Math.floor(((uniform * 64) % 1) * count);
  const plain = draws.map((uniform) => first + Math.floor(((uniform * 7) % 1) * (end - first)));
  if (withoutBlanks) return plain;
  const notable = notableLabels(net, size);
  // An alignment needs runs of blanks, or its mask would hide next to nothing.
  const share = labelTests(net).length > 0 && draws.length > fewLabels ? 0.45 : 0;
  const labels = draws.map((uniform, at) =>
    uniform < share && at > 0 ? notable[pick(notable.length, uniform)] : plain[at],
  );
  const spacing = Math.max(1, Math.floor(labels.length / (notable.length + 1)));
  notable.forEach((label, rank) => {
    const at = spacing * (rank + 1);
    if (at < labels.length) labels[at] = label;
  });
  return labels;
}

function seededInput(net: Net, { key, data }: GraphInput, plan: InputPlan): LabelledArray {
  const axes = data.dims.map((dim): ValueAxis => {
    const { name, size } = dim;
    if (dim.kind === "batch") return { kind: "batch", name, size: plan.batchSize };
    if (size !== null) return { kind: "static", name, size };
    const lengths = plan.lengths.get(dim) ?? [];
    return { kind: "dynamic", name, size: Math.max(...lengths), lengths };
  });
  const isDense = data.dtype === "float32";
  const range = isDense ? denseRange(plan) : { center: 0.5, spread: 0.4999 };
  const shape = axes.map((axis) => axis.size);
  const noise = seededValues({ shape, offset: offsetFor(`data:${key}`, plan.seed), ...range });
  const places: number[] = [];
  const strides = stridesOf(axes);
  forEachRun(axes, (index, count) => {
    const start = dot(index, strides);
    for (let at = start; at < start + count; at++) places.push(at);
  });
  const labelCount = data.sparseDim?.size;
  let drawn = places.map((at) => noise[at]);
  if (data.dtype === "bool") drawn = drawn.map((uniform) => Number(uniform < 0.6));
  else if (labelCount) drawn = drawLabels(net, labelCount, plan, drawn);
  else if (!isDense) drawn = drawn.map((uniform) => 1 + Math.floor(uniform * 2));
  const values = new arrayTypes[data.dtype](noise.length);
  places.forEach((at, rank) => (values[at] = drawn[rank]));
  return { values, axes };
}

export function seededInputs(net: Net, plan: InputPlan): Map<string, LabelledArray> {
  const fed = [...net.inputs].filter(([, { overrides }]) => !overrides);
  return new Map(fed.map(([key, input]) => [key, seededInput(net, input, plan)]));
}
