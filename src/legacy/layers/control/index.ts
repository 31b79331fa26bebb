import type { LayerClass } from "../../resolve/layer-class";
import type { LossClass } from "../../resolve/losses";
import { accumulationLayers } from "./accumulation";
import { beamLayers, beamLosses } from "./beams";
import { condLayers } from "./cond";
import { maskedLayers } from "./masked";

export const controlLayers: readonly LayerClass[] = [
  ...maskedLayers,
  ...condLayers,
  ...accumulationLayers,
  ...beamLayers,
];
export const controlLosses: readonly LossClass[] = beamLosses;
