import { context, NnError } from "../core/context";
import { asDims, type Dim } from "../core/dim";
import { primitive } from "../core/primitive";
import type { Tensor } from "../core/tensor";
import { where } from "../math/elementwise";
import { randomUniform } from "./generators";

export interface DropoutOptions {
  readonly rate: number;
  /** The dims over which the mask varies; by default all. */
  readonly axis?: Dim | readonly Dim[];
  /** Also drop outside training. */
  readonly onForward?: boolean;
}

/** In training, zeroes a share of the values and scales the others up to make good for it. */
export function dropout(source: Tensor, options: DropoutOptions): Tensor {
  const { rate, onForward = false } = options;
  if (!(rate >= 0 && rate < 1)) throw new NnError(`the dropout rate ${rate} is not in [0, 1)`);
  if (rate === 0) return source;
  const axis = asDims(options.axis ?? source.dims);
  return primitive("dropout", [source], { rate, axis, onForward }, (x) => {
    for (const dim of options.axis ? axis : []) x.axisOf(dim);
    if (!context.isTraining && !onForward) return x;
    return x.mul(where(randomUniform(axis).ge(rate), 1 / (1 - rate), 0));
  });
}
