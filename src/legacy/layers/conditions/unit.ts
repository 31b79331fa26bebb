import { Dict } from "../../../read/values";
import type { Layer } from "../../graph/frame";
import { buildLayer } from "../../resolve/build-layer";
import type { LayerBuilder } from "../../resolve/builder";
import type { ScopeTraits } from "../../resolve/scope";

export interface Unit {
  readonly layer: Layer;
  readonly subLayer: (name: string) => Layer | undefined;
}

/** Builds a layer dict that is an option of another layer. It takes that layer's name. */
export function buildUnit(
  owner: LayerBuilder,
  written: Dict,
  traits: Partial<ScopeTraits>,
  nameScope: string | null = owner.options.name_scope ?? null,
): Unit {
  const dict = Object.assign(new Dict(written), written);
  dict.position ??= owner.dict.position;
  if (nameScope !== null && !dict.has("name_scope")) dict.set("name_scope", nameScope);
  const { name, trainable } = owner;
  const scope = owner.scope.unit(name, dict, {
    trainable,
    countsL2: owner.scope.countsL2 === "none" ? "none" : "own",
    ...traits,
  });
  const layer = buildLayer(scope, name, dict);
  owner.toWrite ??= layer.toWrite;
  for (const [key, variable] of layer.parameters) owner.parameters.set(key, variable);
  for (const [reference, source] of layer.references) {
    if (!owner.references.has(reference)) owner.references.set(reference, source);
  }
  const subLayer = (inner: string): Layer | undefined =>
    scope.subnetwork(name, dict)?.find(inner, (message, hint) => owner.fail(message, hint)) ??
    layer.subLayer?.(inner);
  return { layer, subLayer };
}
