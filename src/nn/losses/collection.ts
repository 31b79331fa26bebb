import { NnError } from "../core/context";
import { hold } from "../core/held";
import { composite, primitive } from "../core/primitive";
import { deviceTensors, scope } from "../core/scope";
import type { Tensor } from "../core/tensor";
import { cast } from "../math/elementwise";
import { reduce } from "../math/reduce";
import { constant, ones } from "../sources/creation";

/** How `markAsLoss` weights and normalises a loss. By default its plain sum is trained on. */
export interface LossOptions {
  /** The loss's weight in the total. */
  readonly scale?: number;
  /** What the sum is divided by, summed if it has dims; by default the number of values. */
  readonly customInvNormFactor?: Tensor | number;
  /** Puts the normalised value into the total instead of the sum. */
  readonly useNormalizedLoss?: boolean;
}

/** One loss that `collectLosses` has gathered. Its tensors are scalars. */
export interface Loss {
  /** Over all values that are not padding, before `scale`. */
  readonly sum: Tensor;
  readonly normalizer: Tensor;
  readonly normalized: Tensor;
  readonly scale: number;
  readonly useNormalizedLoss: boolean;
}

export type LossSink = (loss: Tensor, name: string, options: LossOptions) => void;

let sink: LossSink | undefined;

export function markAsLoss(loss: Tensor, name: string, options: LossOptions): void {
  primitive("markAsLoss", [loss], { name, ...options }, () => []);
  sink?.(loss, name, options);
}

/** While losses are collected, those marked in `compute` go to `newSink` instead. */
export function divertLosses<T>(newSink: LossSink, compute: () => T): T {
  return sink ? withSink(newSink, compute) : compute();
}

function withSink<T>(newSink: LossSink, compute: () => T): T {
  const outer = sink;
  sink = newSink;
  try {
    return compute();
  } finally {
    sink = outer;
  }
}

/** Runs `compute`, and gives its result and every loss that it marked. */
export function collectLosses<T>(compute: () => T): { result: T; losses: Map<string, Loss> } {
  return scope(() => {
    const losses = new Map<string, Loss>();
    const result = withSink((values, name, options) => {
      if (losses.has(name)) throw new NnError(`two losses are named ${JSON.stringify(name)}`);
      const loss = summarize(values, options);
      deviceTensors([loss.sum, loss.normalizer, loss.normalized]).forEach(hold);
      losses.set(name, loss);
    }, compute);
    return { result, losses };
  });
}

function summarize(values: Tensor, options: LossOptions): Loss {
  const { scale = 1, useNormalizedLoss = false, customInvNormFactor: factor } = options;
  return composite("markAsLoss", [values], () => {
    const sum = total(values);
    const normalizer =
      typeof factor === "number"
        ? constant(factor)
        : total(factor ? perHypothesis(factor, values) : ones(values.dims));
    return { sum, normalizer, normalized: sum.div(normalizer), scale, useNormalizedLoss };
  });
}

/** A count for each sequence holds for each of its hypotheses. */
function perHypothesis(factor: Tensor, { dims }: Tensor): Tensor {
  const beams = dims.filter((dim) => dim.kind === "beam" && !factor.dims.includes(dim));
  const isPerSequence = factor.dims.some((dim) => dim.kind === "batch");
  return beams.length > 0 && isPerSequence ? factor.mul(ones(beams)) : factor;
}

function total(x: Tensor): Tensor {
  const sum = reduce(cast(x, "float32"), { mode: "sum", axis: x.dims });
  // Masking adds the batch to a tensor that lacks it.
  return sum.dims.length > 0 ? total(sum) : sum;
}
