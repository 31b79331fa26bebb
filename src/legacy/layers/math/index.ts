import type { Family } from "../family";
import { mathLayers } from "./elementwise";
import { reduceLayers } from "./reduce";

export const mathFamily: Family = {
  layers: [...mathLayers, ...reduceLayers],
};
