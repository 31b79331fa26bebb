import type { Family } from "../family";
import { randomLayers } from "./generators";

export const randomFamily: Family = {
  layers: randomLayers,
};
