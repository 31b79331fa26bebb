import type { Family } from "../family";
import { copyLayers } from "./copy";
import { joiningLayers } from "./joining";
import { axisLayers } from "./ordering";
import { regroupingLayers } from "./regrouping";
import { relabellingLayers } from "./relabelling";
import { reshapeLayers } from "./reshape";

export const axesFamily: Family = {
  layers: [
    ...copyLayers,
    ...joiningLayers,
    ...axisLayers,
    ...regroupingLayers,
    ...relabellingLayers,
    ...reshapeLayers,
  ],
};
