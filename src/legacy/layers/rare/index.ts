import type { LayerClass } from "../../resolve/layer-class";
import { alignmentLayers } from "./alignment";
import { attentionLayers } from "./attention";
import { editDistanceLayers } from "./edit-distance";
import { fourierLayers } from "./fourier";
import { lossLayers } from "./loss-layers";
import { normLayers } from "./norms";
import { randomLayers } from "./random";
import { refusedLayers } from "./refused";
import { reportLayers } from "./reports";
import { segmentalLayers } from "./segmental";
import { signalLayers } from "./signal";
import { trainingLayers } from "./training";
import { twoDLstm } from "./two-d-lstm";
import { variableLayers } from "./variables";

export { cells as rareCells } from "./cells";
export { losses as rareLosses } from "./losses";

export const rareLayers: readonly LayerClass[] = [
  ...alignmentLayers,
  ...attentionLayers,
  ...editDistanceLayers,
  ...fourierLayers,
  ...lossLayers,
  ...normLayers,
  ...randomLayers,
  ...refusedLayers,
  ...reportLayers,
  ...segmentalLayers,
  ...signalLayers,
  ...trainingLayers,
  twoDLstm,
  ...variableLayers,
];
