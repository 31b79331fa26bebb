// Every option that the schemas accept, and the places where a net sets one.
import { cells, layerClasses, lossClasses } from "../../src/legacy/layers/table";
import { commonOptions, inputOptions } from "../../src/legacy/resolve/layer-class";
import { commonLossOptions } from "../../src/legacy/resolve/losses";
import type { Option, Schema } from "../../src/legacy/resolve/options";
import { Dict, type Value } from "../../src/read/values";

export interface Entry {
  /** `conv.strides`, `layer.L2`, `loss ctc.ctc_opts.blank_index`, `unit rhn.depth`. */
  readonly id: string;
  readonly option: Option<unknown>;
}

/** One key of one dict in a net. */
export interface Site extends Entry {
  readonly dict: Dict;
  readonly key: string;
  /** The dict of the layer, which is `dict` or holds it. */
  readonly layer: Dict;
  readonly layerName: string;
  /** The other layers of its net or subnetwork. */
  readonly siblings: readonly string[];
}

type Table = ReadonlyMap<string, Entry>;

function tableOf(owner: string, schema: Schema, shared: Table = new Map()): Table {
  const own = Object.entries(schema)
    .filter(([key, option]) => shared.get(key)?.option !== option)
    .map(([key, option]): [string, Entry] => [key, { id: `${owner}.${key}`, option }]);
  return new Map([...shared, ...own]);
}

const everyLayer = tableOf("layer", { ...commonOptions, ...inputOptions });
const everyLoss = tableOf("loss", commonLossOptions);

function tablesOf<Owner extends { options: Schema; refusal?: string }>(
  owners: ReadonlyMap<string, Owner>,
  kind: string,
  shared?: Table,
): Map<string, Table> {
  const tables = new Map<string, Table>();
  // The second name of a class has the first one's schema.
  const bySchema = new Map<Schema, Table>();
  for (const [name, { options, refusal }] of owners) {
    if (refusal) continue;
    const table = bySchema.get(options) ?? tableOf(kind + name, options, shared);
    bySchema.set(options, table);
    tables.set(name, table);
  }
  return tables;
}

const layerTables = tablesOf(layerClasses, "", everyLayer);
const lossTables = tablesOf(lossClasses, "loss ", everyLoss);
const unitTables = tablesOf(cells, "unit ");

const innerTable = ({ id, option }: Entry): Table => tableOf(id, option.schema ?? {});

/** The options that are translated or have no effect. Shared ones are listed once. */
export function catalog(): Entry[] {
  const entries = [layerTables, lossTables, unitTables]
    .flatMap((tables) => [...tables.values()].flatMap((table) => [...table.values()]))
    .flatMap((entry) => [entry, ...innerTable(entry).values()])
    .filter(({ option }) => option.effect !== "refused");
  return [...new Map(entries.map((entry) => [entry.id, entry])).values()];
}

type Place = Pick<Site, "layer" | "layerName" | "siblings">;

function* sitesIn(
  dict: Value | undefined,
  table: Table | undefined,
  place: Place,
): Generator<Site> {
  if (!(dict instanceof Dict)) return;
  for (const [key, value] of [...dict]) {
    const entry = table?.get(key);
    if (!entry) continue;
    yield { ...entry, ...place, dict, key };
    yield* sitesIn(value, innerTable(entry), place);
  }
}

/** Also those in loops, subnetworks and branches. */
export function* sitesOf(network: Dict, prefix = ""): Generator<Site> {
  for (const [name, layer] of [...network]) {
    if (!(layer instanceof Dict)) continue;
    const named = (key: string): string => String(layer.get(key)).toLowerCase();
    const siblings = [...network.keys()].filter((other) => other !== name);
    const place = { layer, layerName: prefix + name, siblings };
    yield* sitesIn(layer, layerTables.get(named("class")), place);
    if (layer.has("class")) {
      yield* sitesIn(layer.get("loss_opts"), lossTables.get(named("loss")), place);
      yield* sitesIn(layer.get("unit_opts"), unitTables.get(named("unit")), place);
    }
    yield* sitesOf(layer, `${prefix + name}/`);
  }
}
