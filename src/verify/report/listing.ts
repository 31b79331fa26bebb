import type { Net } from "../../legacy/net";
import { Dict, DimTag, NumericArray, PairDict, PythonObject } from "../../read/values";
import type { Value } from "../../read/values";
import { quote } from "../../support/problems";
import type { Listing } from "../verdict";

const itemsShown = 40;

function isNetwork(value: Value): value is Dict {
  return (
    value instanceof Dict &&
    value.size > 0 &&
    [...value.values()].every((layer) => layer instanceof Dict && layer.has("class"))
  );
}

/** Nested networks are left out, since their layers are listed on their own. */
function show(value: Value): string {
  if (isNetwork(value)) return "{…}";
  if (value instanceof Dict)
    return `{${[...value].map(([key, item]) => `${quote(key)}: ${show(item)}`).join(", ")}}`;
  if (value instanceof PairDict)
    return `{${value.pairs.map((pair) => pair.map(show).join(": ")).join(", ")}}`;
  if (value instanceof DimTag) return `Dim(${value.name})`;
  if (value instanceof NumericArray) return `array[${value.shape.join(", ")}]`;
  if (value instanceof PythonObject) return value.name;
  if (!Array.isArray(value)) return typeof value === "string" ? quote(value) : String(value);
  return `[${value.slice(0, itemsShown).map(show).join(", ")}${value.length > itemsShown ? ", …" : ""}]`;
}

function dictsIn(network: Dict, prefix: string): Listing["dicts"] {
  return [...network].flatMap(([name, layer]) => {
    const path = prefix + name;
    const nested = layer instanceof Dict ? [...layer.values()].filter(isNetwork) : [];
    return [
      [path, `${quote(path)}: ${show(layer)}`] as const,
      ...nested.flatMap((inner) => dictsIn(inner, `${path}/`)),
    ];
  });
}

export function listingOf(net: Net, code: string): Listing {
  return { dicts: dictsIn(net.config.network, ""), code };
}
