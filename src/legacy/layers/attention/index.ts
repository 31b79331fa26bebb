import type { Family } from "../family";
import { globalAttentionLayers } from "./global";
import { attentionLayers } from "./layers";
import { positionalLayers } from "./positional";

export const attentionFamily: Family = {
  layers: [...globalAttentionLayers, ...attentionLayers, ...positionalLayers],
};
