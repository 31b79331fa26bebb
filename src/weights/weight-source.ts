/** One step from a variable's layout in a checkpoint towards a parameter's layout. */
export type WeightStep =
  | { readonly op: "reshape"; readonly shape: readonly number[] }
  | { readonly op: "transpose"; readonly order: readonly number[] }
  | { readonly op: "slice"; readonly axis: number; readonly start: number; readonly end: number }
  /** Cuts the axis into equal blocks; block `i` of the result is block `order[i]` of the input. */
  | { readonly op: "reorder"; readonly axis: number; readonly order: readonly number[] }
  /** Adds `value` to the entries `start` to `end` of the last axis, as for a forget bias. */
  | { readonly op: "add"; readonly value: number; readonly start: number; readonly end: number };

/** Where a parameter of the new model comes from. */
export interface WeightSource {
  /** The variable's name in a checkpoint. */
  readonly variable: string;
  readonly steps?: readonly WeightStep[];
}

/** A variable of the old net, as a checkpoint holds it. */
export interface VariableShape {
  readonly name: string;
  readonly shape: readonly number[];
}
