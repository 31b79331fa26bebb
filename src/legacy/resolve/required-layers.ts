// Which layers RETURNN builds, whether or not anything reads them.
import { Dict, type Value } from "../../read/values";
import type { Layer } from "../graph/frame";
import type { Scope } from "./scope";

/** Builds those of one scope, and leaves those that only a search has for later. */
export function buildRequiredLayers(scope: Scope): void {
  const entries = [...scope.dict].filter(([name]) => !name.startsWith("#"));
  const has = (layer: Value, key: string): boolean =>
    layer instanceof Dict && Boolean(layer.get(key));
  const decides = (layer: Dict): boolean =>
    layer.get("class") === "decide" && !scope.resolver.scoresOnly;
  const isAlwaysBuilt = (name: string, layer: Value): boolean =>
    /^(.*:)?output$/.test(name) ||
    has(layer, "need_last") ||
    (!scope.buildsOnDemand && (has(layer, "loss") || has(layer, "is_output_layer")));
  const required = [
    ...entries.filter(([, layer]) => has(layer, "register_as_extern_data")),
    ...entries.filter(([name, layer]) => isAlwaysBuilt(name, layer)),
  ];
  for (const [name, layer] of required) {
    // A loop takes no notice of that option.
    const isScored = !has(layer, "only_on_search") || scope.searches || scope.steps !== undefined;
    if (isScored || has(layer, "register_as_extern_data") || decides(layer as Dict)) {
      const built = scope.tryToBuild(name);
      if (built && isScored) built.isRequired = true;
    } else if (!scope.frame.parent && isAlwaysBuilt(name, layer)) {
      scope.resolver.searchOutputs.push({ scope, name });
    }
  }
}

/** The layers that RETURNN has when it trains or scores. Only their losses exist. */
export function scoredLayers(layers: readonly Layer[]): Set<Layer> {
  const byPath = new Map(layers.map((layer) => [layer.path, layer]));
  const ownerOf = ({ path }: Layer): Layer | undefined => {
    for (let end = path.lastIndexOf("/"); end > 0; end = path.lastIndexOf("/", end - 1)) {
      const owner = byPath.get(path.slice(0, end));
      if (owner) return owner;
    }
    return undefined;
  };
  const required = new Map<Layer | undefined, Layer[]>();
  for (const layer of layers.filter(({ isRequired }) => isRequired)) {
    const owner = ownerOf(layer);
    const others = required.get(owner) ?? [];
    required.set(owner, others);
    others.push(layer);
  }
  const found = new Set(required.get(undefined));
  for (const layer of found) {
    const read = [...layer.references].filter(([name]) => !layer.searchSources.includes(name));
    for (const [, source] of read) found.add(source.lags ?? source);
    for (const inner of required.get(layer) ?? []) found.add(inner);
    found.add(ownerOf(layer) ?? layer);
  }
  return found;
}
