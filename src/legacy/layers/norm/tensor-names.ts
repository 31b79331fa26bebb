// RETURNN's name for a layer's tensor. Old batch norm makes it part of its variables' names.
import { Dict } from "../../../read/values";
import type { Layer } from "../../graph/frame";

export function tensorName(
  name: string,
  dict: Dict | undefined,
  references: ReadonlyMap<string, Layer>,
): string {
  const ofLayer = (reference: unknown): string | undefined => {
    const layer = references.get(String(reference));
    if (!layer) return undefined;
    const own = layer.path.slice(layer.path.lastIndexOf("/") + 1);
    const isInput = layer.synthetic && own.startsWith("data:");
    return isInput ? own.slice("data:".length) : tensorName(own, layer.dict, layer.references);
  };
  const sources = [dict?.get("from") ?? "data"].flat();
  const usual = `${name}_output`;
  switch (dict?.get("class")) {
    case "subnetwork":
      return ofLayer("output") ?? usual;
    case "eval":
    case "combine":
    case "split":
      return (sources.length === 1 ? ofLayer(sources[0]) : undefined) ?? usual;
    case "slice_nd":
      return `${name}_gather_output`;
    case "cond": {
      const branch = dict.get("true_layer");
      if (branch instanceof Dict) return tensorName(`${name}/true`, branch, references);
      return ofLayer(branch) ?? usual;
    }
    default:
      return usual;
  }
}
