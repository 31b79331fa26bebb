// Layer classes that move, select, regroup or count values.
import type { LayerClass } from "../../resolve/layer-class";
import { axisLayers } from "./axes";
import { gatheringLayers } from "./gathering";
import { paddingLayers } from "./padding";
import { rangeLayers } from "./ranges";
import { slicingLayers } from "./slicing";
import { windowLayers } from "./windows";

export const shapeLayers: readonly LayerClass[] = [
  ...axisLayers,
  ...gatheringLayers,
  ...paddingLayers,
  ...rangeLayers,
  ...slicingLayers,
  ...windowLayers,
];
