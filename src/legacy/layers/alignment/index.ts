import type { Family } from "../family";
import { ctcLosses } from "./ctc";
import { editDistanceLayers } from "./edit-distance";
import { alignmentLayers } from "./forced";
import { segmentalLayers } from "./segmental";

export const alignmentFamily: Family = {
  layers: [...editDistanceLayers, ...alignmentLayers, ...segmentalLayers],
  losses: ctcLosses,
};
