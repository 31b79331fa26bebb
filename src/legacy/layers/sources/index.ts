import type { Family } from "../family";
import { sourceLayers } from "./values";

export const sourcesFamily: Family = {
  layers: sourceLayers,
};
