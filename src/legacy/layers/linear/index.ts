import type { Family } from "../family";
import { gatingLayers } from "./gating";
import { linearAliases, linearLayers } from "./layers";

export const linearFamily: Family = {
  layers: [...gatingLayers, ...linearLayers, ...linearAliases],
};
