import { binary, reduce, tf, unary } from "../../backend";
import { NnError } from "../core/context";

/** Limits for the gradients, applied in this order. As in RETURNN, 0 is no limit. */
export interface Clipping {
  /** For the size of each entry, as RETURNN's `gradient_clip`. */
  readonly clipValue?: number;
  /** For the L2 norm of each parameter's gradient, as `gradient_clip_norm`. */
  readonly clipNorm?: number;
  /** For the L2 norm of all gradients together, as `gradient_clip_global_norm`. */
  readonly clipGlobalNorm?: number;
}

export function checkClipping({ clipValue, clipNorm, clipGlobalNorm }: Clipping): void {
  for (const [name, limit = 0] of Object.entries({ clipValue, clipNorm, clipGlobalNorm }))
    if (!(limit >= 0)) throw new NnError(`${name} is ${limit}, and must be a number from 0 on`);
}

function normOf(gradients: readonly tf.Tensor[]): number {
  const squares = (x: tf.Tensor): number =>
    tf.tidy(() => reduce("sum", unary("square", x), [...x.shape.keys()]).dataSync()[0]);
  return Math.sqrt(gradients.reduce((sum, x) => sum + squares(x), 0));
}

function withinNorm(gradients: tf.Tensor[], limit: number): tf.Tensor[] {
  const factor = limit / normOf(gradients);
  return factor < 1 ? gradients.map((x) => binary("mul", x, tf.scalar(factor))) : gradients;
}

/** To be called within a scope. */
export function clipped(gradients: tf.Tensor[], limits: Clipping): tf.Tensor[] {
  const { clipValue, clipNorm, clipGlobalNorm } = limits;
  let result = gradients;
  if (clipValue) {
    const [low, high] = [tf.scalar(-clipValue), tf.scalar(clipValue)];
    result = result.map((x) => binary("minimum", binary("maximum", x, low), high));
  }
  if (clipNorm) result = result.flatMap((x) => withinNorm([x], clipNorm));
  return clipGlobalNorm ? withinNorm(result, clipGlobalNorm) : result;
}
