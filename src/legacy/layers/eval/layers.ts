import { layerClass, type LayerClass } from "../../resolve/layer-class";
import { combineOptions } from "../math/elementwise";
import { buildEval } from "./build-eval";

const evalLayer = layerClass({
  name: "eval",
  becomes: "nn expressions, or a function",
  options: combineOptions,
  build: buildEval,
});

export const evalLayers: readonly LayerClass[] = [evalLayer];
