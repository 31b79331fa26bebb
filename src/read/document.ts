import { InputError, type Position, type Problem, quote } from "../support/problems";
import { keysToNotice, noticedNames, noticeOf, settingNames } from "./config-keys";
import { FormDecoder } from "./forms";
import { applyOverrides, type Overrides } from "./overrides";
import { overrideFrozen, overrideNotices, setupKey, setupOf } from "./setup";
import { Dict, type NetConfig, PairDict, type Value } from "./values";

/** How code takes a variable from the config, as in `.typed_value("name")`. Python uses it too. */
export const globalReference =
  /\.(?:(?:opt_)?typed_value|typed_dict(?:\.get)?|value|int|float|bool|list|has|is_true)\s*[([]\s*["'](\w+)["']/g;

/** config_evaluator/datasets.py has them too. */
const datasetNames = ["search_data", "forward_data", "eval", "dev", "eval_datasets", "train"];

/** Under this key, the evaluator gives the variables that `engineKeys` asks for. */
export const engineKey = "#engine";

export const frozenFormat = { name: "returnn-migrate/frozen-net", version: 1 } as const;

/** Makes a config of a parsed file: a bare net dict, or a document with `network` in it. */
export function toNetConfig(
  raw: Value,
  file: string,
  notices: readonly Problem[],
  overrides?: Overrides,
): NetConfig {
  const top =
    raw instanceof Dict && raw.size === 1 && raw.has("$dict") ? new FormDecoder().decode(raw) : raw;
  if (!(top instanceof Dict)) throw notLayers(top, "the file", { file });
  if (isDocument(top)) return fromDocument(top, file, notices, overrides);
  if (![...top.values()].some(hasClass)) refuseIfNoLayers(top, file);
  return fromDocument(new Dict([["network", top]]), file, notices, overrides);
}

/** Makes a config of variables, of which `network` is one. */
export function fromDocument(
  document: Dict,
  file: string,
  notices: readonly Problem[],
  overrides: Overrides = new Map(),
): NetConfig {
  checkFormat(document, frozenFormat);
  const isFrozen = document.get("format") === frozenFormat.name;
  const doubts = isFrozen ? overrideFrozen(document, overrides, file) : [];
  // A config that was run has its setup, and its overrides, from the evaluator.
  if (!isFrozen && !document.has(setupKey)) applyOverrides(document, overrides);
  if (!document.has("network")) throw noNet(document, file);
  const decoder = new FormDecoder(document.get("dims"), document.get("python"));
  const network = decoder.decode(document.get("network") ?? null);
  const position = document.positionOf("network") ?? { file };
  if (!(network instanceof Dict)) throw notLayers(network, '"network"', position);

  const settings = decoder.decode(pick(document, settingNames)) as Dict;
  const ofNet = network.get("#config");
  if (ofNet instanceof Dict) pick(ofNet, settingNames, settings);
  const whole = new Dict([["network", network]]);
  for (const part of [document, settings, ofNet]) {
    if (part instanceof Dict) pick(part, part === settings ? settingNames : noticedNames, whole);
  }
  const due = keysToNotice(whole);
  const noticed = pick(
    whole,
    due.filter((name) => noticedNames.includes(name)),
  );
  const ownNotices = [...due.map((name) => noticeOf(whole, name)), ...removeTrainingKeys(network)];
  if (network.size === 0) throw new InputError({ position, message: "the net has no layers" });

  const stored = document.get("globals");
  const globals = decoder.decode(
    stored instanceof Dict ? stored : pick(document, referencedGlobals(network)),
  );
  if (!(globals instanceof Dict))
    throw new InputError({ position, message: '"globals" must be a dict of names' });
  const statedHash = isFrozen ? String(document.get("hash")) : undefined;
  const setup = setupOf(document, overrides);
  if (!isFrozen)
    ownNotices.push(...overrideNotices(setup, [...globals.keys(), ...datasetNames], file));
  return {
    file,
    network,
    settings,
    noticed,
    setup,
    datasets: decoder.decode(document.get("#datasets") ?? pick(document, datasetNames)) as Dict,
    globals,
    notices: [...notices, ...doubts, ...ownNotices],
    statedHash,
  };
}

/** The variables whose names match, of a file that has more than a net dict. */
export function engineOf(document: Value, names: RegExp): Dict | undefined {
  if (!(document instanceof Dict) || !isDocument(document)) return undefined;
  const own = [...document.keys()].filter((key) => names.test(key));
  return new FormDecoder().decode(document.get(engineKey) ?? pick(document, own)) as Dict;
}

/** Refuses a file that a later release wrote. */
export function checkFormat(document: Dict, format: { name: string; version: number }): void {
  if (document.get("format") !== format.name) return;
  const version = document.get("version");
  if (version === format.version) return;
  const isNewer = typeof version === "number" && version > format.version;
  throw new InputError({
    position: document.positionOf("version"),
    message: isNewer
      ? `this file has format version ${version}, and this release reads up to version ${format.version}`
      : '"version" is not a version of this format',
    hint: isNewer ? "Update returnn-migrate." : "Write the file again.",
  });
}

function hasClass(value: Value | undefined): boolean {
  return value instanceof Dict && typeof value.get("class") === "string";
}

/** A bare dict may have a layer called `network`; that one has a class name. */
function isDocument(top: Dict): boolean {
  if (top.get("format") === frozenFormat.name) return true;
  return top.has("network") && !hasClass(top.get("network"));
}

/** A layer that only lacks its class is left for the checks that can name it. */
function refuseIfNoLayers(top: Dict, file: string): void {
  if (hasClass(top)) {
    throw new InputError({
      position: top.position,
      message: "this is one layer, not a net",
      hint: 'Put it in a dict: {"output": …}.',
    });
  }
  const isAllDicts = [...top.values()].every((value) => value instanceof Dict);
  if (!isAllDicts || settingNames.some((name) => top.has(name))) throw noNet(top, file);
}

function noNet(variables: Dict, file: string): InputError {
  if (variables.get("backend") === "torch") {
    return new InputError({
      position: { file },
      message: "this is a PyTorch config, and it has no net dict",
      hint: "Only net dicts are migrated.",
    });
  }
  const [netLike] =
    [...variables].find(
      ([, value]) => value instanceof Dict && [...value.values()].some(hasClass),
    ) ?? [];
  const elsewhere = variables.get("initialize_from_json");
  let hint = 'Expected "network", or layers by name, such as {"output": {"class": "softmax"}}.';
  if (netLike) hint = `If ${quote(netLike)} is the net, call it "network".`;
  if (typeof elsewhere === "string") hint = `Its net is in ${elsewhere}: give that file.`;
  return new InputError({ position: { file }, message: "this file has no net dict", hint });
}

function notLayers(value: Value, subject: string, position: Position): InputError {
  const found =
    value instanceof PairDict
      ? "has a layer name that is not a string"
      : `holds ${value === null ? "null" : Array.isArray(value) ? "a list" : `a ${typeof value}`}`;
  return new InputError({
    position,
    message: `${subject} ${found}, so it is not a net dict`,
    hint: 'Expected layers by name, such as {"output": {"class": "softmax"}}.',
  });
}

function pick(from: Dict, keys: Iterable<string>, into = new Dict()): Dict {
  into.position ??= from.position;
  for (const key of keys) {
    const [value, position] = [from.get(key), from.positionOf(key)];
    if (value === undefined) continue;
    into.set(key, value);
    if (position) into.keyPositions.set(key, position);
    if (from.floatKeys.has(key)) into.floatKeys.add(key);
  }
  return into;
}

/** Keys such as `#repetition` steer pretraining; RETURNN builds no layer for them. */
function removeTrainingKeys(network: Dict): Problem[] {
  const isFrozen = network.get("#trainable") === false;
  const position = network.positionOf("#trainable");
  for (const key of network.keys()) if (key.startsWith("#")) network.delete(key);
  return isFrozen
    ? [{ position, message: '"#trainable" is left out: the model\'s parameters can be trained' }]
    : [];
}

function referencedGlobals(network: Dict): string[] {
  return [...stringsIn(network)].flatMap((text) =>
    [...text.matchAll(globalReference)].map(([, name]) => name),
  );
}

/** The keys and strings inside dicts and lists. */
export function* stringsIn(value: Value): Generator<string> {
  if (typeof value === "string") yield value;
  if (value instanceof Dict) yield* value.keys();
  if (value instanceof Dict || Array.isArray(value))
    for (const item of value.values()) yield* stringsIn(item);
}
