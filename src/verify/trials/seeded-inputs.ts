import type { NetDim } from "../../legacy/graph/dim";
import type { Net, NetInput } from "../../legacy/net";
import type { ValueAxis } from "../../legacy/run/options";
import { dot, forEachRun, type LabelledArray, stridesOf } from "../checks/arrays";
import { arrayTypes } from "./input-arrays";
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

export function denseRange({ positive }: InputPlan): { center: number; spread: number } {
  return positive ? { center: 0.55, spread: 0.45 } : { center: 0, spread: 1.7 };
}

/** Maps a number in [0, 1) to a label. */
function labelChooser(
  net: Net,
  size: number,
  { withoutBlanks }: InputPlan,
): (uniform: number) => number {
  const hasCtc = net.losses.some((loss) => loss.className === "ctc");
  const isMasked = net.layers.some((layer) => layer.className === "masked_computation");
  // Label 0 ends a sequence in most decoders, and the last is the blank of CTC.
  const first = net.search && size > 3 ? 1 : 0;
  const end = (hasCtc || withoutBlanks) && size > 2 ? size - 1 : size;
  const anyLabel = (uniform: number): number => first + Math.floor(uniform * (end - first));
  if (!isMasked || withoutBlanks) return anyLabel;
  // An alignment needs blanks, or the mask would hide nothing. The blank is first or last.
  return (uniform) =>
    uniform < 0.3 ? size - 1 : uniform < 0.45 ? 0 : anyLabel((uniform * 64) % 1);
}

function seededInput(net: Net, { key, data }: NetInput, plan: InputPlan): LabelledArray {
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
  const labelCount = data.sparseDim?.size;
  let convert = (value: number): number => value;
  if (data.dtype === "bool") convert = (uniform) => Number(uniform < 0.6);
  else if (labelCount) convert = labelChooser(net, labelCount, plan);
  else if (!isDense) convert = (uniform) => 1 + Math.floor(uniform * 2);
  const values = new arrayTypes[data.dtype](noise.length);
  const strides = stridesOf(axes);
  forEachRun(axes, (index, count) => {
    const start = dot(index, strides);
    for (let at = start; at < start + count; at++) values[at] = convert(noise[at]);
  });
  return { values, axes };
}

export function seededInputs(net: Net, plan: InputPlan): Map<string, LabelledArray> {
  const fed = [...net.inputs].filter(([, { overrides }]) => !overrides);
  return new Map(fed.map(([key, input]) => [key, seededInput(net, input, plan)]));
}
