import type { Dim } from "./dim";

export type Initializer =
  | { readonly kind: "constant"; readonly value: number }
  | { readonly kind: "normal"; mean: number; deviation: number; truncated: boolean }
  | { readonly kind: "uniform"; readonly low: number; readonly high: number }
  | { readonly kind: "orthogonal"; readonly gain: number }
  | {
      readonly kind: "varianceScaling";
      readonly scale: number;
      readonly mode: "fan_in" | "fan_out" | "fan_avg";
      readonly distribution: "uniform" | "normal" | "truncated_normal";
    };

export class Variable {
  trainable = true;
  /** The layer's `L2`, if RETURNN applies it to this variable. */
  l2 = 0;
  /** Absent where the layer's default applies. */
  initializer?: Initializer;

  constructor(
    /** Its name in a checkpoint written on TensorFlow 2, and in recordings. */
    readonly name: string,
    readonly shape: readonly number[],
    /** Which values make sense in it: a `variance` is positive, a `scale` is near 1. */
    readonly role: "weight" | "embedding" | "bias" | "scale" | "mean" | "variance",
    /** For a weight, how many inputs are summed into one output. */
    readonly fanIn: number,
    /** The dims that its shape was made of. Layers that share it have these in common. */
    readonly dims: readonly Dim[],
  ) {}
}
