import type { Family } from "../family";
import { gatedCells } from "./gated";
import { recurrentLayers } from "./layers";
import { gridLayers } from "./two-d-lstm";
import { variantCells } from "./variants";

export const cellsFamily: Family = {
  layers: [...recurrentLayers, ...gridLayers],
  cells: [...gatedCells, ...variantCells],
};
