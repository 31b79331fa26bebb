import type { LayerClass } from "../../resolve/layer-class";

export const customLayers: readonly LayerClass[] = [];
