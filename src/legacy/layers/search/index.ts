import type { Family } from "../family";
import { beamLayers, beamLosses } from "./beams";
import { searchLayers } from "./layers";

export const searchFamily: Family = {
  layers: [...beamLayers, ...searchLayers],
  losses: beamLosses,
};
