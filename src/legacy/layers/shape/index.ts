import type { LayerClass } from "../../resolve/layer-class";

export const shapeLayers: readonly LayerClass[] = [];
