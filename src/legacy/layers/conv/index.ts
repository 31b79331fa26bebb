import type { Family } from "../family";
import { convLayers } from "./layers";

export const convFamily: Family = {
  layers: convLayers,
};
