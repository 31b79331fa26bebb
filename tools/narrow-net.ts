// Makes a large net small enough to run many times. All of its layers stay.
import { type Net, resolveNet } from "../src/legacy/net";
import { Dict, DimTag, type Value } from "../src/read/values";
import { InputError } from "../src/support/problems";
import { parameterCount } from "../src/verify/trials/seeded-weights";

const sizeKeys = /^(n_out|dim|dims|shape|size|size_splits|total_key_dim|groups|num_proj)$/;
const mostParameters = 300_000;
/** Sizes from `least` up are divided by `factor`. Not every pair leaves a net whole. */
const attempts = [16, 8, 4].flatMap((factor) => [64, 128, 16].map((least) => ({ factor, least })));

type Resize = (size: number) => number;

/** A copy of `value` with other sizes. `tags` has the copies of its dim tags. */
function resized(value: Value, resize: Resize, tags: Map<DimTag, DimTag>, isSize = false): Value {
  if (Array.isArray(value)) return value.map((item) => resized(item, resize, tags, isSize));
  if (typeof value === "number") return isSize ? resize(value) : value;
  if (typeof value === "string")
    return value.replace(/^dim:(\d+)$/, (_, size: string) => `dim:${resize(Number(size))}`);
  if (value instanceof Dict) {
    const entries = [...value].map(
      ([key, item]) => [key, resized(item, resize, tags, sizeKeys.test(key))] as const,
    );
    return Object.assign(new Dict(entries), value);
  }
  if (!(value instanceof DimTag) || value.size === null || resize(value.size) === value.size)
    return value;
  const copy = (tag: DimTag): DimTag => resized(tag, resize, tags) as DimTag;
  const { name, kind, size, sameAs, derivation, matchPriority } = value;
  const tag =
    tags.get(value) ??
    Object.assign(new DimTag(name, kind, resize(size)), {
      matchPriority,
      sameAs: sameAs && copy(sameAs),
      derivation: derivation && { ...derivation, operands: derivation.operands.map(copy) },
    });
  tags.set(value, tag);
  return tag;
}

/** The narrowest form that resolves, or else the net itself. The sizes of its inputs stay. */
export function narrowNet(net: Net): Net {
  if (parameterCount(net.variables.values()) <= mostParameters) return net;
  const kept = new Set(
    [...net.inputs.values()].flatMap(({ data }) =>
      [...data.dims, data.sparseDim].map((dim) => dim?.size),
    ),
  );
  for (const { factor, least } of attempts) {
    const resize: Resize = (size) =>
      size >= least && !kept.has(size) ? Math.round(size / factor) : size;
    const network = resized(net.config.network, resize, new Map()) as Dict;
    try {
      const narrow = resolveNet({ ...net.config, network }, net.options);
      // A search that no longer resolves would go unverified.
      if (!narrow.search === !net.search) return narrow;
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
    }
  }
  return net;
}
