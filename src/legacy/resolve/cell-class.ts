import type { Value } from "../../read/values";
import { Data } from "../graph/data";
import { Dim } from "../graph/dim";
import type { Node } from "../graph/node";
import type { LayerBuilder } from "./builder";
import type { OptionValues, Schema } from "./options";
import type { Keeping } from "../run/kept-state";

export interface Recurrence {
  readonly x: Node;
  readonly inDim: Dim;
  readonly outDim: Dim;
  /** `Dim.singleStep` in a loop. */
  readonly axis: Dim;
  readonly backward: boolean;
  /** By part of the state. A part that is left out starts at zero. */
  readonly initial: Readonly<Record<string, Node>>;
  /** False if `initial` is the state of every step, because the net passes it on itself. */
  readonly carries: boolean;
  readonly keeps?: Keeping;
  /** True if it lies in a loop that RETURNN moves it out of, where padded frames give zeros. */
  isMovedOut?: boolean;
}

export interface CellSetting {
  readonly recurrence: Recurrence;
  readonly data: Data;
  /** What its variables' names begin with, within the layer. */
  readonly prefix: string;
  readonly init: { readonly input?: Value; readonly recurrent?: Value; readonly bias?: Value };
}

/** One value of `unit`. */
export interface Cell<S extends Schema = Schema> {
  readonly names: readonly string[];
  /** What it is in nn code, for the docs. */
  readonly becomes: string;
  /** The parts of its state, in RETURNN's order. */
  readonly parts: readonly string[];
  /** Its `unit_opts`. */
  readonly options: S;
  build(layer: LayerBuilder, setting: CellSetting, options: OptionValues<S>): Node;
}

export function cell<const S extends Schema>(definition: Cell<S>): Cell<S> {
  return definition;
}
