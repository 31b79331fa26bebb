import type { LayerClass } from "../../resolve/layer-class";
import type { LossClass } from "../../resolve/losses";

export const controlLayers: readonly LayerClass[] = [];
export const controlLosses: readonly LossClass[] = [];
