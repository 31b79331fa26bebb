import { numberSetting } from "../../read/config-keys";
import type { Variable } from "../graph/variable";
import type { LayerBuilder } from "./builder";

type Key = "param_variational_noise" | "param_dropout" | "param_dropout_min_ndim";

function setting(layer: LayerBuilder, key: Key): number {
  return layer.options[key] ?? numberSetting(layer.scope.resolver.config.settings, key, -1) ?? 0;
}

/**
 * The noise and dropout of a variable of this rank: by its layer's options, or else the config's.
 * A `rec` layer passes its own on to the layers within, and they then have no say.
 */
export function perturbationOf(
  layer: LayerBuilder,
  rank: number,
): Pick<Variable, "noise" | "dropout"> {
  const layers = [layer];
  for (let { loop } = layer.scope; loop; loop = loop.inside.scope.parent?.loop)
    layers.unshift(loop.inside);
  const all = layers.map((one) => ({
    noise: setting(one, "param_variational_noise"),
    dropout: rank >= setting(one, "param_dropout_min_ndim") ? setting(one, "param_dropout") : 0,
  }));
  return all.find(({ noise, dropout }) => noise || dropout) ?? all[0];
}
