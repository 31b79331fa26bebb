import { context } from "../core/context";
import { asDims, type Dim } from "../core/dim";
import { otherDims } from "../core/layout";
import { Module } from "../core/module";
import { type Initial, Parameter } from "../core/parameter";
import { composite } from "../core/primitive";
import type { Tensor } from "../core/tensor";
import { maximum, rsqrt, square, squaredDifference } from "../math/elementwise";
import { reduce } from "../math/reduce";
import { ones } from "../sources/creation";
import { stopGradient } from "../training/gradient-flow";

/** The dims to take statistics over. With `maskPadding: false`, their padded frames count too. */
export interface MomentsOptions {
  readonly axis: Dim | readonly Dim[];
  readonly maskPadding?: boolean;
}

/** The mean and the biased variance over `axis`. Padded frames do not count. */
export function moments(x: Tensor, options: MomentsOptions): [mean: Tensor, variance: Tensor] {
  return composite("moments", [x], () => {
    const mean = reduce(x, { ...options, mode: "mean" });
    return [mean, reduce(squaredDifference(x, mean), { ...options, mode: "mean" })];
  });
}

/** Zero mean and unit variance over `axis`. */
export function normalize(
  x: Tensor,
  { epsilon = 1e-6, ...over }: MomentsOptions & { readonly epsilon?: number },
): Tensor {
  return composite("normalize", [x], () => {
    const centered = x.sub(reduce(x, { ...over, mode: "mean" }));
    const variance = reduce(square(centered), { ...over, mode: "mean" });
    return centered.mul(rsqrt(variance.add(epsilon)));
  });
}

/**
 * By default a norm has a scale and a bias. The epsilon is 1e-6 in `LayerNorm` and 1e-3 in
 * `BatchNorm`.
 */
export interface NormOptions {
  readonly epsilon?: number;
  /** False leaves the parameter out. */
  readonly scale?: boolean;
  readonly bias?: boolean;
  readonly scaleInit?: Initial;
  readonly biasInit?: Initial;
}

abstract class Norm extends Module {
  scale: Parameter | undefined;
  bias: Parameter | undefined;

  constructor(
    readonly dims: readonly Dim[],
    { scale = true, bias = true, scaleInit = 1, biasInit = 0 }: NormOptions,
  ) {
    super();
    this.scale = scale ? new Parameter(dims, { initial: scaleInit }) : undefined;
    this.bias = bias ? new Parameter(dims, { initial: biasInit }) : undefined;
  }

  protected rescale(x: Tensor): Tensor {
    const scaled = this.scale ? x.mul(this.scale) : x;
    return this.bias ? scaled.add(this.bias) : scaled;
  }
}

/** Layer normalisation: zero mean and unit variance over `dim`, then a learnt scale and bias. */
export class LayerNorm extends Norm {
  readonly epsilon: number;

  constructor(dim: Dim | readonly Dim[], options: NormOptions = {}) {
    super(asDims(dim), options);
    this.epsilon = options.epsilon ?? 1e-6;
  }

  forward(x: Tensor): Tensor {
    return this.rescale(normalize(x, { axis: this.dims, epsilon: this.epsilon }));
  }
}

/** For a `BatchNorm`. The momentum is 0.1 by default; the rest serve RETURNN's variants. */
export interface BatchNormOptions extends NormOptions {
  /** The share of a batch's statistics in the updated running ones. */
  readonly momentum?: number;
  /** With false, padded frames count in a batch's statistics. */
  readonly maskPadding?: boolean;
  /** The share of the running statistics in those that training normalises with. */
  readonly useSample?: number;
  /** Normalise as in training outside it too. */
  readonly forceSample?: boolean;
  /** With false, the running statistics are used after their update instead of before it. */
  readonly delayUpdate?: boolean;
  /** With false, a call outside training sees the update too. Only training stores it. */
  readonly updateOnlyInTraining?: boolean;
  /** Feed the running variance with n / (n - 1) times the batch's, as fused kernels do. */
  readonly unbiasedVariance?: boolean;
}

/**
 * Batch normalisation over all dims but `dim`. Training uses the batch's statistics and updates
 * the running ones, which serve outside training.
 */
export class BatchNorm extends Norm {
  runningMean: Parameter;
  runningVariance: Parameter;

  constructor(
    dim: Dim | readonly Dim[],
    readonly options: BatchNormOptions = {},
  ) {
    super(asDims(dim), options);
    this.runningMean = new Parameter(this.dims, { trainable: false });
    this.runningVariance = new Parameter(this.dims, { initial: 1, trainable: false });
  }

  forward(x: Tensor): Tensor {
    const {
      epsilon = 1e-3,
      momentum = 0.1,
      useSample = 0,
      forceSample,
      maskPadding,
    } = this.options;
    const { delayUpdate = true, updateOnlyInTraining = true } = this.options;
    const { isTraining } = context;
    const axis = otherDims(x, this.dims);
    const usesUpdate = !delayUpdate && (isTraining || !updateOnlyInTraining);
    const running = [this.runningMean, this.runningVariance];
    let statistics: Tensor[] = running;
    let updated: Tensor[] = [];
    if (isTraining || forceSample || usesUpdate) {
      const batch = moments(x, { axis, maskPadding });
      const observed = [batch[0], this.#varianceToTrack(batch[1], axis)];
      updated = running.map((old, index) => stopGradient(mix(old, observed[index], momentum)));
      if (usesUpdate) statistics = updated;
      if (isTraining || forceSample) {
        statistics = statistics.map((tracked, index) => mix(batch[index], tracked, useSample));
      }
    }
    const [mean, variance] = statistics;
    const y = this.rescale(x.sub(mean).mul(rsqrt(variance.add(epsilon))));
    if (isTraining) running.forEach((parameter, index) => parameter.assign(updated[index]));
    return y;
  }

  #varianceToTrack(variance: Tensor, axis: readonly Dim[]): Tensor {
    const { unbiasedVariance, maskPadding } = this.options;
    if (!unbiasedVariance) return variance;
    const count = reduce(ones(axis), { mode: "sum", axis, maskPadding });
    return variance.mul(count.div(maximum(count.sub(1), 1)));
  }
}

function mix(a: Tensor, b: Tensor, shareOfB: number): Tensor {
  if (shareOfB === 0 || shareOfB === 1) return shareOfB === 0 ? a : b;
  return a.add(b.sub(a).mul(shareOfB));
}
