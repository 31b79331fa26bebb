// From failed checks to the one place where a person should look first.
import type { Net } from "../../legacy/net";
import { quote } from "../../support/problems";
import type { ParameterMap } from "../sides/parameter-sources";
import type { Check, Pairing } from "../checks/checks";
import { sourcesOf } from "./locate";
import type { Locator } from "./locate";
import { layerOfVariable } from "../sides/parameter-sources";
import type { Difference, LayerReport } from "../verdict";

export function atLayer(net: Net, difference: Difference): Difference {
  const layer = net.layers.find(({ path }) => path === difference.layer);
  return { ...difference, position: difference.position ?? layer?.position };
}

/** For a check that is its own explanation. */
export function differenceOf(net: Net, map: ParameterMap, check: Check): Difference {
  const { subject, name, message = "" } = check;
  const variable = check.actual === "model" ? map.parameters.get(name)?.variable : name;
  const owner = variable === undefined ? undefined : layerOfVariable(net, variable);
  if (subject === "output" || subject === "layer") return atLayer(net, { layer: name, message });
  if (subject === "run") return { message: `in the trial ${quote(check.trial ?? "")}: ${message}` };
  if (subject === "loss" || subject === "search") {
    return atLayer(net, { layer: name, message: `its ${subject} differs: ${message}` });
  }
  const isLayer = subject === "setting" && net.layers.some(({ path }) => path === name);
  if (isLayer && owner === undefined) return atLayer(net, { layer: name, message });
  return atLayer(net, { layer: owner, message: `${subject} ${quote(name)}: ${message}` });
}

/** For outputs that differ between the old graph and the model in the trial that `locator` watched. */
export function departureOf(
  net: Net,
  locator: Locator,
  failed: readonly Check[],
  sides: Pairing,
): Difference | undefined {
  const outputs = failed.filter(
    ({ subject, trial }) => subject === "output" && trial === sides.trial,
  );
  const failing = net.layers.filter(({ path }) => outputs.some(({ name }) => name === path));
  const departure = locator.firstDeparture(failing);
  if (!departure) return undefined;
  const { layer, step, deviation, origin } = departure;
  const nearest =
    deviation?.describe(sides) ?? `the model makes no tensor with its axes ${departure.axes}`;
  const message = outputs.find(({ name }) => name === layer.path)?.message ?? nearest;
  return atLayer(net, { layer: layer.path, step, message, modelPosition: origin?.() });
}

export function layerReports(net: Net, locator: Locator): LayerReport[] {
  const errors = locator.errors();
  return net.layers
    .filter(({ synthetic }) => !synthetic)
    .map((layer) => {
      const { path, className } = layer;
      const reads = new Set(sourcesOf(layer).map(({ source }) => source.path));
      reads.delete(path);
      return { path, className, reads: [...reads], ...errors.get(path) };
    });
}
