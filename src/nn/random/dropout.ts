import { context, NnError } from "../core/context";
import { asDims, type Dim, singleStepDim } from "../core/dim";
import { drawAxes, drawMask } from "../core/draws";
import type { Parameter } from "../core/parameter";
import { primitive, wrap } from "../core/primitive";
import type { Tensor } from "../core/tensor";

/** The share of values that `dropout` zeroes, and the dims over which its mask varies. */
export interface DropoutOptions {
  readonly rate: number;
  /** The dims over which the mask varies; by default all. `loop.axis` stands for a loop's steps. */
  readonly axis?: Dim | readonly Dim[];
  /** Whether each step of a loop has its own mask. By default it does unless all of `axis` is static. */
  readonly perStep?: boolean;
  /** Also drop outside training. */
  readonly onForward?: boolean;
}

/**
 * In training, zeroes a share of the values at random, and scales the others up to keep the mean.
 */
export function dropout(source: Tensor, options: DropoutOptions): Tensor {
  return drop(source, options);
}

/** Dropout on a parameter, with one mask for all steps of a loop. */
export function weightDropout(weight: Parameter, rate: number): Tensor {
  return drop(weight, { rate, perStep: false }, weight);
}

function drop(source: Tensor, options: DropoutOptions, weight?: Parameter): Tensor {
  const { rate, onForward = false } = options;
  if (!(rate >= 0 && rate < 1)) throw new NnError(`the dropout rate ${rate} is not in [0, 1)`);
  if (rate === 0) return source;
  const given = asDims(options.axis ?? source.dims);
  const axis = given.filter((dim) => dim !== singleStepDim);
  const { perStep = !options.axis || given.some((dim) => dim === singleStepDim || !dim.isStatic) } =
    options;
  return primitive("dropout", [source], { rate, axis, onForward }, (x) => {
    for (const dim of options.axis ? axis : []) x.axisOf(dim);
    if (!context.isTraining && !onForward) return x;
    const mask = drawMask(rate, { axes: drawAxes(axis), steps: perStep ? [] : undefined, weight });
    return x.mul(wrap(mask, axis));
  });
}
