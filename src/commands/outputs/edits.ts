// Tells the generated files that people go on to edit from those that are as we wrote them.
import { createHash } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { readText, readTextIfPresent } from "../../support/files";
import { formatWeightMap, parseWeightMap } from "../../weights/weight-map";
import type { WeightMap } from "../../weights/weight-map";
import type { WeightSource } from "../../weights/weight-source";
import { withPlainLineEnds } from "./diff";

type Parameters = ReadonlyMap<string, WeightSource>;

export interface Generated {
  readonly source: string;
  readonly weights: Parameters;
}

export function hashOf(text: string): string {
  return `sha256:${createHash("sha256").update(withPlainLineEnds(text)).digest("hex")}`;
}

function mapIn(file: string): WeightMap | undefined {
  try {
    return parseWeightMap(readText(file), file);
  } catch {
    return undefined;
  }
}

export function objectionToModel(
  file: string,
  mapFile: string,
  fresh: Generated,
): string | undefined {
  const present = readText(file);
  const generated = mapIn(mapFile)?.generated;
  if (present.trim() === "" || hashOf(present) === generated) return undefined;
  if (hashOf(present) === hashOf(fresh.source)) return undefined;
  return generated
    ? "this model was edited by hand since it was generated"
    : "this file exists and is not known to be a generated model";
}

const checksumOf = (parameters: Parameters): string => hashOf(formatWeightMap(parameters));

export function mapFileText({ source, weights }: Generated): string {
  return formatWeightMap(weights, hashOf(source), checksumOf(weights));
}

/** For `--check`: that a map file of release 0.1.0 lacks a checksum is no change. */
export function mapFileTextLike(present: string | undefined, generated: Generated): string {
  return present === undefined || present.includes('"checksum":')
    ? mapFileText(generated)
    : formatWeightMap(generated.weights, hashOf(generated.source));
}

/** Whether the text holds nothing more than the map does: no comment and no key of the user's. */
function holdsOnly(text: string, { parameters, generated, checksum }: WeightMap): boolean {
  try {
    const plain = formatWeightMap(parameters, generated, checksum);
    return isDeepStrictEqual(JSON.parse(text), JSON.parse(plain));
  } catch {
    return false;
  }
}

/**
 * Release 0.1.0 wrote no checksum, so an edit must be told from a change of the net. That changes
 * the model or the variables; an edit names what the model lacks, or deals the variables anew.
 */
function seemsEdited(map: WeightMap, model: string | undefined, fresh: Generated): boolean {
  const sameSet = (a: Iterable<string>, b: Iterable<string>): boolean =>
    isDeepStrictEqual(new Set(a), new Set(b));
  if (map.generated === undefined || map.generated === hashOf(fresh.source)) return true;
  if (model !== undefined && hashOf(model) === map.generated) {
    const words = new Set(model.match(/[\p{ID_Continue}$]+/gu));
    if ([...map.parameters.keys()].some((name) => !words.has(name.split(".")[0]))) return true;
  }
  const variables = new Set([...fresh.weights.values()].map(({ variable }) => variable));
  const hasSameParts =
    sameSet(map.parameters.keys(), fresh.weights.keys()) &&
    [...map.parameters.values()].every(({ variable }) => variables.has(variable));
  // Sizes and biases follow the net's options.
  const outline = (source?: WeightSource): unknown => [
    source?.variable,
    source?.steps?.flatMap((step) => ("order" in step ? [step.order] : [])) ?? [],
  ];
  return (
    hasSameParts &&
    [...map.parameters].some(
      ([name, source]) => !isDeepStrictEqual(outline(source), outline(fresh.weights.get(name))),
    )
  );
}

/** The model in Python beside a TypeScript one, if the map file that both would take is its own. */
export function pythonOwnerOf(mapFile: string, modelFile: string): string | undefined {
  const python = modelFile.replace(/\.[cm]?[jt]s$/, ".py");
  const source = python === modelFile ? undefined : readTextIfPresent(python);
  return source !== undefined && hashOf(source) === mapIn(mapFile)?.generated ? python : undefined;
}

export function objectionToMap(
  file: string,
  modelFile: string,
  fresh: Generated,
): string | undefined {
  const map = mapIn(file);
  if (!map) return "this file exists and is not a map file that this release can read";
  const edited = "this map file was edited by hand since it was generated";
  if (!holdsOnly(readText(file), map)) return edited;
  if (map.checksum === checksumOf(map.parameters)) return undefined;
  const byName = (parameters: Parameters): unknown => JSON.parse(formatWeightMap(parameters));
  if (isDeepStrictEqual(byName(map.parameters), byName(fresh.weights))) return undefined;
  const isEdited =
    map.checksum !== undefined || seemsEdited(map, readTextIfPresent(modelFile), fresh);
  return isEdited ? edited : undefined;
}

const checksumLine = /^# As exported: (sha256:\w+)\r?\n/m;

/** The checksum goes below the config's opening comments. */
export function withChecksumLine(config: string): string {
  return config.replace("\n\n", `\n# As exported: ${hashOf(config)}\n\n`);
}

export function isExportedConfig(text: string): boolean {
  return /^#!rnn\.py\r?\n# The model of .*, written by migrate export\./.test(text);
}

/** The lines that release 0.1.0, which wrote no checksum, put below the opening comments. */
const exportedLine =
  /^($| +[^ #]|[\]})]|import \w+$|from returnn\.|sys\.setrecursionlimit\(|if config\.value\("task"|(\w+_dim(_\d+)?|use_tensorflow|behavior_version|default_input|target|search_output_layer|extern_data|network) = )/;

export function objectionToConfig(file: string): string | undefined {
  const text = withPlainLineEnds(readText(file));
  if (!isExportedConfig(text))
    return "this file exists and is not a config that this command wrote";
  const stated = checksumLine.exec(text)?.[1];
  const body = text.slice(text.indexOf("\n\n")).split("\n");
  const isAsExported = stated
    ? stated === hashOf(text.replace(checksumLine, ""))
    : body.every((line) => exportedLine.test(line));
  return isAsExported ? undefined : "this config was edited by hand since it was exported";
}
