import type { Family } from "../family";
import { accumulationLayers } from "./accumulation";

export const loopFamily: Family = {
  layers: accumulationLayers,
};
