// Which layers RETURNN keeps in its loop. It computes the others for all steps at once.
import { flagSetting } from "../../read/config-keys";
import { Dict, type Value } from "../../read/values";
import type { Mode } from "../graph/node";
import type { LayerBuilder } from "./builder";

function stringsIn(value: Value | undefined): string[] {
  if (typeof value === "string") return [value];
  const parts = value instanceof Dict ? [...value.values()] : Array.isArray(value) ? value : [];
  return parts.flatMap(stringsIn);
}

const isChoice = (layer: Value | undefined): boolean =>
  layer instanceof Dict && layer.get("class") === "choice";
/** Whether a choice's `scheduled_sampling` is on. */
export const isSampling = (written: Value | undefined): boolean =>
  written instanceof Dict ? written.size > 0 : Boolean(written);
const outermost = (path: string): string => path.split("/")[0];

function scan(unit: Dict, mode: Mode): Set<string> {
  const isSearching = mode === "searching";
  const namesIn = (layer: Value | undefined): string[] =>
    isChoice(layer) && !isSearching && !isSampling((layer as Dict).get("scheduled_sampling"))
      ? []
      : stringsIn(layer);
  const lagged = [...unit.values()].flatMap(namesIn).filter((name) => name.startsWith("prev:"));
  const found = new Set(lagged.map((name) => outermost(name.slice("prev:".length))));
  for (const [name, layer] of isSearching ? unit : []) if (isChoice(layer)) found.add(String(name));
  const companions = [...unit].map(([name, layer]) => ({
    name: String(name),
    partners: stringsIn(layer instanceof Dict ? layer.get("collocate_with") : undefined),
  }));
  const collocated = companions.filter(({ partners }) => partners.length > 0);
  for (const name of found) {
    for (const source of namesIn(unit.get(name))) found.add(outermost(source));
    for (const other of collocated) if (other.partners.includes(name)) found.add(other.name);
  }
  return found;
}

const scans = new WeakMap<Dict, Partial<Record<Mode, Set<string>>>>();

/** Whether a later step or a search depends on the layer, or it is told to stay with such a one. */
export function staysInLoop({ scope, path }: LayerBuilder, mode: Mode): boolean {
  const { loop } = scope;
  if (!loop) return false;
  const optimizes =
    loop.inside.dict.get("optimize_move_layers_out") ??
    flagSetting(scope.resolver.config.settings, "optimize_move_layers_out");
  if (optimizes !== undefined && !optimizes) return true;
  const unit = loop.scope.dict;
  const known = scans.get(unit) ?? {};
  scans.set(unit, known);
  return (known[mode] ??= scan(unit, mode)).has(outermost(path.slice(loop.scope.prefix.length)));
}
