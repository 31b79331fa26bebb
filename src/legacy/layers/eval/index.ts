import type { Family } from "../family";
import { evalLayers } from "./layers";

export const evalFamily: Family = {
  layers: evalLayers,
};
