// Small changes to one option of a net, to find out whether the result depends on it.
import { show } from "../../src/legacy/resolve/read-options";
import { Dict, DimTag, type NetConfig, type Value } from "../../src/read/values";
import type { Site } from "./catalog";

/** Without a value, the option is left out. */
export interface Alteration {
  readonly site: Site;
  readonly value?: Value;
}

export function describe({ site, value }: Alteration): string {
  return `${site.layerName}: ${site.key} ${value === undefined ? "left out" : `= ${show(value)}`}`;
}

/** A copy of the net, since what is worked out from a dict may be kept for that dict. */
export function altered(config: NetConfig, alterations: readonly Alteration[]): NetConfig {
  const copyOf = (dict: Dict): Dict => {
    const copy = new Dict(
      [...dict].map(([key, item]) => [key, item instanceof Dict ? copyOf(item) : item]),
    );
    for (const { site, value } of alterations) {
      if (site.dict !== dict) continue;
      if (value === undefined) copy.delete(site.key);
      else copy.set(site.key, value);
    }
    return Object.assign(copy, { ...dict });
  };
  return { ...config, network: copyOf(config.network) };
}

function neighbours(value: Value, site: Site, tags: readonly DimTag[]): Value[] {
  if (typeof value === "boolean") return [!value];
  if (typeof value === "number") {
    return Number.isInteger(value) ? [value + 1, value - 1, value * 2] : [value / 2];
  }
  if (value instanceof DimTag) return tags.filter((tag) => tag !== value);
  if (typeof value === "string") {
    const namesLayer = site.siblings.includes(value) || /^(data|base|prev)\b/.test(value);
    if (!namesLayer) return ["T", "F"].filter((axis) => axis !== value);
    const others = site.siblings.filter((name) => name !== value);
    return [...others, ...others.map((name) => value.replace(/[^:]*$/, name))];
  }
  if (value instanceof Dict) {
    return [...value].flatMap(([key, item]) =>
      neighbours(item, site, tags).map((other) => new Dict([...value, [key, other]])),
    );
  }
  if (!Array.isArray(value)) return [];
  const replaced = value.flatMap((item, index) =>
    neighbours(item, site, tags).map((other) => value.with(index, other)),
  );
  return value.length > 1 ? [value.toReversed(), ...replaced] : replaced;
}

function tagsIn(value: Value | undefined): DimTag[] {
  if (value instanceof DimTag) return [value];
  return value instanceof Dict || Array.isArray(value) ? [...value.values()].flatMap(tagsIn) : [];
}

const mostValues = 24;

/** Other values for a site: those that the option has in its net, then those near its own. */
export function otherValues(site: Site, sitesOfNet: readonly Site[]): Alteration[] {
  const valueAt = ({ dict, key }: Site): Value => dict.get(key) ?? null;
  const own = valueAt(site);
  const elsewhere = sitesOfNet.filter(({ id }) => id === site.id).map(valueAt);
  const tags = [...new Set(sitesOfNet.map(valueAt).flatMap(tagsIn))];
  const words = site.option.description.match(/^one of (.*)/)?.[1].split(", ") ?? [];
  return [...new Set([...words, ...elsewhere, ...neighbours(own, site, tags)])]
    .filter((value) => value !== own && value !== null && site.option.read(value) !== undefined)
    .slice(0, mostValues)
    .map((value) => ({ site, value }));
}
