// Makes a large net small enough to run many times, and keeps the kinds of its layers.
export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };
type JsonObject = { [key: string]: Json };

function isObject(value: Json | undefined): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function mapValues(object: JsonObject, change: (value: Json, key: string) => Json): JsonObject {
  return Object.fromEntries(Object.entries(object).map(([key, item]) => [key, change(item, key)]));
}

const sizeKeys = /^(n_out|dim|dims|shape|size|size_splits|total_key_dim|groups|num_proj)$/;

/** Divides the sizes of `least` and more by `factor`. Those of the inputs stay. */
export function narrowed(document: JsonObject, factor: number, least: number): JsonObject {
  const { extern_data = null, num_inputs = null, num_outputs = null } = document;
  const inputs = JSON.stringify([extern_data, num_inputs, num_outputs]);
  const kept = new Set(inputs.match(/\b\d+\b/g)?.map(Number));
  const visit = (value: Json, isSize: boolean): Json => {
    if (Array.isArray(value)) return value.map((item) => visit(item, isSize));
    if (isObject(value)) return mapValues(value, (item, key) => visit(item, sizeKeys.test(key)));
    const scaled = (size: number): number =>
      size >= least && size % factor === 0 && !kept.has(size) ? size / factor : size;
    if (typeof value === "string")
      return value.replace(/^dim:(\d+)$/, (_, size: string) => `dim:${scaled(Number(size))}`);
    return isSize && typeof value === "number" ? scaled(value) : value;
  };
  return mapValues(document, (part, key) =>
    key === "network" || key === "dims" ? visit(part, false) : part,
  );
}

const numbered = /^(\D*)(\d+)(.*)$/;

/** Of four or more numbered blocks, keeps the first and the last. What read the others reads the first. */
export function shallow(value: Json): Json {
  if (Array.isArray(value)) return value.map(shallow);
  if (!isObject(value)) return value;
  const blocks = new Map<string, Set<string>>();
  for (const [name, layer] of Object.entries(value)) {
    const [, stem, number, rest] = numbered.exec(name) ?? [];
    // Generated dicts number unrelated layers, as add_0 and add_1.
    if (number && isObject(layer) && "class" in layer && (rest || layer.class === "subnetwork"))
      blocks.set(stem, (blocks.get(stem) ?? new Set<string>()).add(number));
  }
  const standIns = new Map<string, string>();
  for (const name of Object.keys(value)) {
    const [, stem, number, rest] = numbered.exec(name) ?? [];
    const all = [...(blocks.get(stem) ?? [])].sort((left, right) => Number(left) - Number(right));
    const first = stem + all[0] + rest;
    if (all.length >= 4 && all.slice(1, -1).includes(number) && first in value)
      standIns.set(name, first);
  }
  const redirect = (item: Json): Json => {
    if (Array.isArray(item)) return item.map(redirect);
    if (isObject(item)) return mapValues(item, redirect);
    return typeof item === "string"
      ? item.replace(/[^:/]+/g, (part) => standIns.get(part) ?? part)
      : item;
  };
  const layers = Object.entries(value).filter(([name]) => !standIns.has(name));
  return mapValues(Object.fromEntries(layers), (layer) =>
    shallow(standIns.size > 0 ? redirect(layer) : layer),
  );
}
