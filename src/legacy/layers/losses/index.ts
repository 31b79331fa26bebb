import type { Family } from "../family";
import { frameWiseLosses } from "./frame-wise";
import { indirectLosses } from "./indirect";
import { lossLayers } from "./layers";
import { pairLosses } from "./pairs";
import { reportLayers } from "./statistics";

export const lossesFamily: Family = {
  layers: [...lossLayers, ...reportLayers],
  losses: [...frameWiseLosses, ...indirectLosses, ...pairLosses],
};
