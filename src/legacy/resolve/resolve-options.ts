import type { DimTag } from "../../read/values";
import type { Data } from "../graph/data";
import type { Dim } from "../graph/dim";
import type { LayerClass } from "./layer-class";

export interface ResolveOptions {
  /** From `--data KEY=40` and `--data KEY=sparse:1030`. */
  readonly data?: ReadonlyMap<string, { readonly size: number; readonly sparse: boolean }>;
  /** From `--bind NAME=identity` and `--bind NAME=./file.ts`. */
  readonly bindings?: ReadonlyMap<string, string>;
  /** Layer classes that the user defined. */
  readonly layerClasses?: readonly LayerClass[];
  /** For layers out of their net: the types of their inputs, and the dims behind their tags. */
  readonly types?: ReadonlyMap<string, Data>;
  readonly dims?: ReadonlyMap<DimTag, Dim>;
  /** From `--trained-on`. On a GPU, conv and pool layers may put their channels first. */
  readonly trainedOn?: "gpu" | "cpu";
  /** From `--wrap GLOB`. */
  readonly wrap?: readonly string[];
}
