// Layer classes that move, select, regroup or count values.
import type { LayerClass } from "../../resolve/layer-class";
import { axisLayers } from "./axes";
import { batchLayers } from "./batches";
import { gatheringLayers } from "./gathering";
import { joiningLayers } from "./joining";
import { paddingLayers } from "./padding";
import { rangeLayers } from "./ranges";
import { regroupingLayers } from "./regrouping";
import { relabellingLayers } from "./relabelling";
import { selectingLayers } from "./selecting";
import { slicingLayers } from "./slicing";
import { stretchingLayers } from "./stretching";
import { sumLayers } from "./sums";
import { windowLayers } from "./windows";

export const shapeLayers: readonly LayerClass[] = [
  ...axisLayers,
  ...batchLayers,
  ...gatheringLayers,
  ...joiningLayers,
  ...paddingLayers,
  ...rangeLayers,
  ...regroupingLayers,
  ...relabellingLayers,
  ...selectingLayers,
  ...slicingLayers,
  ...stretchingLayers,
  ...sumLayers,
  ...windowLayers,
];
