import type { Dim, Tensor } from "../../../nn";
import type { Layer } from "../layers";
import type { Writer } from "../writer";

/** One run of a primitive. `from` has the layers of its inputs. */
export interface Call<Settings> {
  readonly writer: Writer;
  readonly inputs: readonly Tensor[];
  readonly from: Layer[];
  readonly options: Settings;
  readonly outputs: readonly Tensor[];
}

/** Gives, for each output, its layer or a tensor that simpler functions of nn have computed. */
export type Rule = (call: Call<unknown>) => Layer | Tensor | (Layer | Tensor)[];

/** `Settings` are the options that the primitive reports. */
export function rule<Settings = object>(write: (call: Call<Settings>) => ReturnType<Rule>): Rule {
  return write as Rule;
}

/** RETURNN takes one dim, or a list of several. */
export function oneOrMany<T>(items: readonly T[]): T | T[] {
  return items.length === 1 ? items[0] : [...items];
}

/** `in_dim` for a layer, where RETURNN might take another axis for the features. */
export function inDimFor(source: Layer, dim: Dim): Dim | undefined {
  return source.feature?.equals(dim) ? undefined : dim;
}
