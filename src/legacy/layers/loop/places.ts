// Which layers of a loop RETURNN really runs step by step. Training can tell the difference.
import type { Frame, Layer } from "../../graph/frame";

export type Place = "before" | "inside" | "after";

/**
 * As RETURNN does where no search runs: a layer that nothing in the loop reads moves behind it,
 * and then one that reads nothing in the loop moves ahead of it.
 */
export function placesOf(frame: Frame, end: Layer | undefined): Map<Layer, Place> {
  // The step index is no layer of the dict, but holds its readers in the loop.
  const indices = frame.layers
    .flatMap(({ references }) => [...references.values()])
    .filter(({ className, node }) => className === ":i" && node.frame === frame);
  const layers = [...new Set([...frame.layers, ...indices])];
  const places = new Map<Layer, Place>(layers.map((layer) => [layer, "inside"]));
  const isInside = (layer: Layer): boolean => places.get(layer) === "inside";
  const byPath = new Map(layers.map((layer) => [layer.path, layer]));
  // A part, such as "split/0", is computed where its layer is.
  const wholeOf = (part: Layer, path = part.path): Layer => {
    if (places.has(part) || !path.includes("/")) return part;
    const outer = path.slice(0, path.lastIndexOf("/"));
    const whole = byPath.get(outer);
    return whole?.subLayer ? whole : wholeOf(part, outer);
  };
  const sourcesOf = ({ className, dict, references }: Layer): Layer[] => {
    // Such a choice is its target.
    if (className === "choice" && dict?.get("target")) return [];
    // What a loop within this one carries from step to step is its own affair.
    return [...references.values()].map((source) =>
      source.node.frame === frame ? wholeOf(source.lags ?? source) : source,
    );
  };
  const sources = new Map(layers.map((layer) => [layer, sourcesOf(layer)]));
  const readers = new Map<Layer, Layer[]>(layers.map((layer) => [layer, []]));
  for (const [layer, own] of sources) for (const source of own) readers.get(source)?.push(layer);

  const moveOut = (
    place: Place,
    holders: ReadonlyMap<Layer, Layer[]>,
    others: typeof holders,
  ): void => {
    const pending = [...layers];
    for (let layer = pending.pop(); layer; layer = pending.pop()) {
      const stays = layer === end || (place === "before" && layer.className === ":i");
      if (stays || !isInside(layer) || holders.get(layer)?.some(isInside)) continue;
      places.set(layer, place);
      for (const other of others.get(layer) ?? []) pending.push(other);
    }
  };
  moveOut("after", readers, sources);
  moveOut("before", sources, readers);
  return places;
}
