import type { Family } from "../family";
import { batchLayers } from "./batches";
import { gatheringLayers } from "./gathering";
import { paddingLayers } from "./padding";
import { rangeLayers } from "./ranges";
import { selectingLayers } from "./selecting";
import { slicingLayers } from "./slicing";
import { stretchingLayers } from "./stretching";
import { sumLayers } from "./sums";
import { windowLayers } from "./windows";

export const sequenceFamily: Family = {
  layers: [
    ...batchLayers,
    ...gatheringLayers,
    ...paddingLayers,
    ...rangeLayers,
    ...selectingLayers,
    ...slicingLayers,
    ...stretchingLayers,
    ...sumLayers,
    ...windowLayers,
  ],
};
