import type { NetVariable } from "../net";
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

export class Variable implements NetVariable {
  trainable = true;
  l2 = 0;
  /** Absent where the layer's default applies. */
  initializer?: Initializer;

  constructor(
    readonly name: string,
    readonly shape: readonly number[],
    readonly role: NetVariable["role"],
    readonly fanIn: number,
    /** The dims that its shape was made of. Layers that share it have these in common. */
    readonly dims: readonly Dim[],
  ) {}
}
