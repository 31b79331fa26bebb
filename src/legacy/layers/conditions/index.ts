import type { Family } from "../family";
import { condLayers } from "./cond";
import { maskedLayers } from "./masked";

export const conditionsFamily: Family = {
  layers: [...condLayers, ...maskedLayers],
};
