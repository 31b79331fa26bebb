// Which output RETURNN's search writes to its file.
import { isLayer, type Layer } from "./layers";

/** The `choice` or `decide` layer whose labels this is. */
function chooserOf(layer: Layer): Layer | undefined {
  const { kind, options } = layer;
  if (kind === "choice" || kind === "decide") return layer;
  const source =
    kind === "copy" ? options.from : (options.unit as { required?: Layer[] })?.required?.[0];
  return isLayer(source) ? chooserOf(source) : undefined;
}

/** The first of `named` that the net has; or else the best hypothesis; or else the whole beam. */
export function chooseSearchOutput(
  outputs: ReadonlyMap<string, Layer>,
  named: readonly string[],
): string | undefined {
  const madeBy = (kind: string): string | undefined =>
    [...outputs].find(([, layer]) => chooserOf(layer)?.kind === kind)?.[0];
  return named.find((name) => outputs.has(name)) ?? madeBy("decide") ?? madeBy("choice");
}
