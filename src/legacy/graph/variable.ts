import type { Dim } from "./dim";

export type Initializer =
  | { readonly kind: "constant"; readonly value: number }
  /** Equal parts of a vector, each with its value. */
  | { readonly kind: "blocks"; readonly values: readonly number[] }
  | { readonly kind: "normal"; mean: number; deviation: number; truncated: boolean }
  | { readonly kind: "uniform"; readonly low: number; readonly high: number }
  | { readonly kind: "orthogonal"; readonly gain: number }
  | {
      readonly kind: "varianceScaling";
      readonly scale: number;
      readonly mode: "fan_in" | "fan_out" | "fan_avg";
      readonly distribution: "uniform" | "normal" | "truncated_normal";
    };

const glorot = {
  kind: "varianceScaling",
  scale: 1,
  mode: "fan_avg",
  distribution: "uniform",
} as const;

export class Variable {
  trainable = true;
  /** The layer's `L2`, if RETURNN applies it to this variable. */
  l2 = 0;
  /** Absent where the layer's default applies. */
  initializer?: Initializer;
  /** The layer's default, where that is not the usual one for the role. */
  usual?: Initializer;
  /** In training, the deviation of the noise on it, and then the rate of dropout on it. */
  noise = 0;
  dropout = 0;

  constructor(
    /** Its name in a checkpoint written on TensorFlow 2, and in recordings. */
    readonly name: string,
    public shape: readonly number[],
    /** Which values make sense in it: a `variance` is positive, a `scale` is near 1. */
    readonly role: "weight" | "embedding" | "bias" | "scale" | "mean" | "variance",
    /** For a weight, how many inputs are summed into one output. */
    readonly fanIn: number,
    /** The dims that its shape was made of. Layers that share it have these in common. */
    readonly dims: readonly Dim[],
  ) {}

  /** How RETURNN gives it its first values. */
  get start(): Initializer {
    const { initializer = this.usual, role } = this;
    if (initializer) return initializer;
    if (role === "weight" || role === "embedding") return glorot;
    return { kind: "constant", value: Number(role === "scale" || role === "variance") };
  }
}
