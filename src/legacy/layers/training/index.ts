import type { Family } from "../family";
import { trainingLayers } from "./layers";
import { variableLayers } from "./variables";

export const trainingFamily: Family = {
  layers: [...trainingLayers, ...variableLayers],
};
