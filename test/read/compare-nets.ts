import {
  Dict,
  DimTag,
  type NetConfig,
  PairDict,
  PythonObject,
  type Value,
} from "../../src/read/values";

/** The settings that the corpus stores. */
const recordedSettings = [
  "extern_data",
  "num_inputs",
  "num_outputs",
  "target",
  "behavior_version",
  "search_output_layer",
  "window",
];

/** Where a config departs from the JSON that RETURNN gave for it, paths and `vocab` aside. */
export function differencesFromRecorded(config: NetConfig, recorded: NetConfig): string[] {
  const differences: string[] = [];
  const partners = new Map<DimTag, DimTag>();

  function compare(ours: Value | undefined, theirs: Value | undefined, path: string): void {
    if (ours instanceof Dict && theirs instanceof Dict) {
      for (const key of new Set([...ours.keys(), ...theirs.keys()])) {
        if (key !== "vocab") compare(ours.get(key), theirs.get(key), `${path}.${key}`);
        if (ours.floatKeys.has(key) !== theirs.floatKeys.has(key))
          differences.push(`${path}.${key}: int and float`);
      }
    } else if (Array.isArray(ours) && Array.isArray(theirs) && ours.length === theirs.length) {
      ours.forEach((item, index) => compare(item, theirs[index], `${path}[${index}]`));
    } else if (ours instanceof PairDict && theirs instanceof PairDict) {
      compare(ours.pairs as Value, theirs.pairs as Value, path);
    } else if (!isSame(ours, theirs)) {
      differences.push(
        `${path}: ${JSON.stringify(ours)?.slice(0, 80)} against ${JSON.stringify(theirs)?.slice(0, 80)}`,
      );
    }
  }

  function isSame(ours: Value | undefined, theirs: Value | undefined): boolean {
    // The corpus keeps only the last part of an absolute path.
    if (typeof ours === "string" && typeof theirs === "string")
      return withoutFolders(ours) === withoutFolders(theirs);
    if (ours instanceof PythonObject && theirs instanceof PythonObject)
      return ours.name === theirs.name;
    if (!(ours instanceof DimTag && theirs instanceof DimTag)) return Object.is(ours, theirs);
    if (!partners.has(ours) && !partners.has(theirs)) partners.set(ours, theirs).set(theirs, ours);
    return (
      partners.get(ours) === theirs &&
      ours.name === theirs.name &&
      ours.size === theirs.size &&
      ours.kind === theirs.kind
    );
  }

  compare(config.network, recorded.network, "network");
  for (const name of recordedSettings)
    compare(config.settings.get(name), recorded.settings.get(name), name);
  return differences;
}

function withoutFolders(text: string): string {
  return text.replace(/(?<![\w.:-])\/(?:[^\s/]+\/)+/g, "data/");
}
