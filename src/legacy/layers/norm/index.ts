import type { Family } from "../family";
import { normLayers } from "./batch-and-layer";
import { axisNormLayers } from "./over-axes";

export const normFamily: Family = {
  layers: [...normLayers, ...axisNormLayers],
};
