// Which layers RETURNN builds when it trains or scores. Only their losses exist.
import type { Layer } from "../graph/frame";

/** The layers that are built whether or not anything reads them, and all that those read. */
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
