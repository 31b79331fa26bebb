import { type LayerClass, layerClass } from "../../resolve/layer-class";
import { combineOptions } from "../math";
import { buildEval } from "./build-eval";

const evalLayer = layerClass({
  name: "eval",
  becomes: "nn expressions, or a function",
  options: combineOptions,
  build: buildEval,
});

export const customLayers: readonly LayerClass[] = [evalLayer];
