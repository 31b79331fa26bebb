import type { Cell } from "../resolve/cell-class";
import type { LayerClass } from "../resolve/layer-class";
import type { LossClass } from "../resolve/losses";

/** What one folder of layers adds to the table. */
export interface Family {
  readonly layers?: readonly LayerClass[];
  readonly losses?: readonly LossClass[];
  readonly cells?: readonly Cell[];
}
