import { createHash } from "node:crypto";
import { statSync } from "node:fs";
import type { Net } from "../legacy/net";
import { afterWriting, readText, readTextIfPresent, writeFilesAtomically } from "../support/files";
import { InputError } from "../support/problems";
import type { Problem } from "../support/problems";
import { formatWeightMap, parseWeightMap, weightMapPath } from "../weights/weight-map";
import type { WeightSource } from "../weights/weight-source";
import { loadNet } from "./load-net";
import type { MigrateOptions } from "./options";
import { diffOf, refuseOverlap, withPlainLineEnds } from "./output-files";
import { translateNet } from "./translate";

export interface Migration {
  /** The model's TypeScript. */
  readonly source: string;
  /** The old layers' paths, by what became of them. */
  readonly layers: Readonly<
    Record<"migrated" | "wrapped" | "toWrite" | "unused", readonly string[]>
  >;
  readonly notices: readonly Problem[];
  /** With `check`: what would change. Empty if nothing would. */
  readonly diff?: string;
  /** With `weights`: what was written, and how many optimiser slots and counters were not. */
  readonly weights?: {
    readonly tensors: number;
    readonly values: number;
    readonly ignored: number;
  };
}

function hashOf(source: string): string {
  return `sha256:${createHash("sha256").update(withPlainLineEnds(source)).digest("hex")}`;
}

function hashInMap(mapFile: string): string | undefined {
  try {
    return parseWeightMap(readText(mapFile), mapFile).generated;
  } catch {
    return undefined;
  }
}

function refuseHandEdited(file: string, source: string): void {
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) return;
  const present = readText(file);
  const generated = hashInMap(weightMapPath(file));
  if (present.trim() === "" || [generated, hashOf(source)].includes(hashOf(present))) return;
  throw new InputError({
    position: { file },
    message: generated
      ? "this model was edited by hand since it was generated, so it is left as it is."
      : "this file exists and is not known to be a generated model, so it is left as it is.",
    hint: "--force overwrites it, and --check shows what that would change.",
  });
}

function refuseBadCombination(path: string, options: MigrateOptions): void {
  const { output, check, checkpoint, weights } = options;
  if (check && output === undefined) {
    throw new InputError({ message: "--check needs -o, the file to compare with." });
  }
  if (weights !== undefined && checkpoint === undefined) {
    throw new InputError({ message: "--weights needs --checkpoint, the weights to convert." });
  }
  const checkpointFiles = checkpoint === undefined ? [] : [checkpoint, `${checkpoint}.index`];
  refuseOverlap([output, output && weightMapPath(output), weights], [path, ...checkpointFiles]);
}

export async function convertWeights(
  net: Net,
  parameters: ReadonlyMap<string, WeightSource>,
  { checkpoint, weights, onProgress }: MigrateOptions,
): Promise<Pick<Migration, "weights" | "notices">> {
  if (checkpoint === undefined || weights === undefined) return { notices: [] };
  const { convertCheckpoint } = await import("../weights/convert.js");
  const { notices, ...counts } = await convertCheckpoint({
    checkpoint,
    variables: [...net.variables.values()],
    parameters,
    output: weights,
    onProgress: (done, total) => onProgress?.("converting the weights", done / total),
  });
  return { weights: counts, notices };
}

export async function migrateNet(net: Net, options: MigrateOptions): Promise<Migration> {
  const { output, partial, check, force } = options;
  refuseBadCombination(net.config.file, options);
  options.onProgress?.("writing the model");
  const translation = await translateNet(net, { partial, outputPath: output });
  const { source, weights: parameters, fates } = translation;
  const withFate = (wanted: string): string[] =>
    [...fates].flatMap(([path, fate]) => (fate === wanted ? [path] : []));
  const layers = {
    migrated: withFate("migrated"),
    wrapped: withFate("wrapped"),
    toWrite: withFate("to write"),
    unused: net.unused,
  };
  const notices = [...new Set([...net.config.notices, ...net.notices, ...translation.notices])];
  const files: [string, string][] = [];
  if (output !== undefined) {
    files.push(
      [output, source],
      [weightMapPath(output), formatWeightMap(parameters, hashOf(source))],
    );
  }
  if (check) {
    const diffs = files.map(([file, text]) => diffOf(file, readTextIfPresent(file), text));
    return { source, layers, notices, diff: (await Promise.all(diffs)).join("") };
  }
  if (output !== undefined && !force) refuseHandEdited(output, source);
  const converted = await convertWeights(net, parameters, options);
  writeFilesAtomically(files);
  await afterWriting();
  return {
    source,
    layers,
    notices: [...notices, ...converted.notices],
    weights: converted.weights,
  };
}

export async function migrate(path: string, options: MigrateOptions = {}): Promise<Migration> {
  return migrateNet(await loadNet(path, options), options);
}
