import { Dict, type Value } from "../../read/values";

function stringsIn(value: Value | undefined): string[] {
  if (typeof value === "string") return [value];
  const parts = value instanceof Dict ? [...value.values()] : Array.isArray(value) ? value : [];
  return parts.flatMap(stringsIn);
}

const readers = new WeakMap<Dict, Set<string>>();

/**
 * The layers of a loop's unit that a later step depends on when targets are given. RETURNN keeps
 * these in its loop, and computes the others for all steps at once.
 */
export function layersBeforeNextStep(unit: Dict): ReadonlySet<string> {
  const known = readers.get(unit);
  if (known) return known;
  const namesIn = (layer: Value | undefined): string[] =>
    layer instanceof Dict && layer.get("class") === "choice" ? [] : stringsIn(layer);
  const lagged = [...unit.values()].flatMap(namesIn).filter((name) => name.startsWith("prev:"));
  const found = new Set(lagged.map((name) => name.slice("prev:".length).split("/")[0]));
  for (const name of found) {
    for (const source of namesIn(unit.get(name))) found.add(source.split("/")[0]);
  }
  readers.set(unit, found);
  return found;
}
