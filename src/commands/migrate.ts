import { existsSync } from "node:fs";
import type { Net } from "../legacy/net";
import { afterWriting, readTextIfPresent, writeFilesAtomically } from "../support/files";
import { InputError } from "../support/problems";
import type { Problem } from "../support/problems";
import { weightMapPath } from "../weights/weight-map";
import type { WeightSource } from "../weights/weight-source";
import { loadNet } from "./load-net";
import type { MigrateOptions } from "./options";
import { diffOf } from "./outputs/diff";
import { mapFileText, mapFileTextLike, objectionToMap, objectionToModel } from "./outputs/edits";
import { guardFiles, refuseLoss } from "./outputs/guard";
import type { FilePlan } from "./outputs/guard";
import { kinds } from "./outputs/kinds";
import { translateNet } from "./translate";
import type { Translation } from "./translate";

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

function refuseBadCombination({ output, check, checkpoint, weights }: MigrateOptions): void {
  if (check && output === undefined) {
    throw new InputError({ message: "--check needs -o, the file to compare with." });
  }
  if (weights !== undefined && checkpoint === undefined) {
    throw new InputError({ message: "--weights needs --checkpoint, the weights to convert." });
  }
}

/** With `keepsModel`, the model at `output` is read, not written. */
export function migrationFiles(
  net: string,
  { output, check, force, bind, checkpoint, weights }: MigrateOptions,
  keepsModel = false,
): FilePlan {
  const model = check || keepsModel ? undefined : output;
  const map = model && weightMapPath(model);
  const regenerated = map && existsSync(map) ? model : undefined;
  return {
    outputs: [
      { file: model, kind: kinds.model, objection: judgedOnceTranslated },
      { file: map, kind: kinds.map, objection: judgedOnceTranslated },
      { file: check ? undefined : weights, kind: kinds.weights },
    ],
    inputs: [
      { net, bind, checkpoint, regenerated, model: model ? undefined : output },
      check ? { weights } : {},
    ],
    force,
  };
}

/** A file that has what we would write loses nothing, whatever its hashes say. */
const judgedOnceTranslated = (): undefined => undefined;

function refuseEdited(model: string, fresh: Translation): void {
  const hint = "--force overwrites it, and --check shows what that would change.";
  refuseLoss(
    {
      file: model,
      kind: kinds.model,
      objection: (file) => objectionToModel(file, weightMapPath(model), fresh),
    },
    hint,
  );
  refuseLoss(
    {
      file: weightMapPath(model),
      kind: kinds.map,
      objection: (file) => objectionToMap(file, model, fresh),
    },
    hint,
  );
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
  refuseBadCombination(options);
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
  if (output !== undefined && check) {
    const [model, map] = [output, weightMapPath(output)].map(readTextIfPresent);
    const diff =
      (await diffOf(output, model, source)) +
      (await diffOf(weightMapPath(output), map, mapFileTextLike(map, translation)));
    return { source, layers, notices, diff };
  }
  if (output !== undefined && !force) refuseEdited(output, translation);
  const converted = await convertWeights(net, parameters, options);
  if (output !== undefined) {
    writeFilesAtomically([
      [output, source],
      [weightMapPath(output), mapFileText(translation)],
    ]);
  }
  await afterWriting();
  return {
    source,
    layers,
    notices: [...notices, ...converted.notices],
    weights: converted.weights,
  };
}

export async function migrate(path: string, options: MigrateOptions = {}): Promise<Migration> {
  return guardFiles(migrationFiles(path, options), async () =>
    migrateNet(await loadNet(path, options), options),
  );
}
