import type { LayerClass } from "../../resolve/layer-class";
import type { LossClass } from "../../resolve/losses";
import type { Cell } from "../recurrence";

export const rareLayers: readonly LayerClass[] = [];
export const rareLosses: readonly LossClass[] = [];
export const rareCells: readonly Cell[] = [];
