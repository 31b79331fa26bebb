import { numberSetting } from "../../read/config-keys";
import type { Variable } from "../graph/variable";
import type { LayerBuilder } from "./builder";

type Key = "param_variational_noise" | "param_dropout" | "param_dropout_min_ndim";

function setting(layer: LayerBuilder, key: Key): number {
  return layer.options[key] ?? numberSetting(layer.scope.resolver.config.settings, key, -1) ?? 0;
}

/** By the layer's options, or else the config's. Layers around it have no say. */
export function perturbationOf(
  layer: LayerBuilder,
  rank: number,
): Pick<Variable, "noise" | "dropout"> {
  const isDropped = rank >= setting(layer, "param_dropout_min_ndim");
  return {
    noise: setting(layer, "param_variational_noise"),
    dropout: isDropped ? setting(layer, "param_dropout") : 0,
  };
}
