import { existsSync } from "node:fs";
import { dataFilePath } from "../data/data-file";
import type { Net } from "../legacy/net";
import type { LoadedWeights } from "../loading";
import { trainingNotices } from "../read/setup";
import { afterWriting, readTextIfPresent, writeFilesAtomically } from "../support/files";
import { InputError } from "../support/problems";
import type { Problem } from "../support/problems";
import { weightMapPath } from "../weights/weight-map";
import type { WeightSource } from "../weights/weight-source";
import { loadNet } from "./load-net";
import type { MigrateOptions } from "./options";
import { planDataFile } from "./outputs/data-file";
import { diffOf } from "./outputs/diff";
import {
  mapFileText,
  mapFileTextLike,
  objectionToMap,
  objectionToModel,
  pythonOwnerOf,
} from "./outputs/edits";
import { guardFiles, refuseLoss } from "./outputs/guard";
import type { FilePlan } from "./outputs/guard";
import { kinds } from "./outputs/kinds";
import { isPythonFile, objectionToSupport, supportPathOf } from "./outputs/python-files";
import { planRnnConfig, readingFor } from "./outputs/rnn-config";
import { translateNet } from "./translate";
import type { Translation } from "./translate";

/** With no `file`, the parameters keep their first values. */
export interface ParameterOrigin {
  readonly file?: string;
  readonly key?: string;
  readonly parameters: readonly string[];
}

export interface Migration {
  /** The model's TypeScript, or its Python if `output` ends in `.py`. */
  readonly source: string;
  /** For Python: the support file that was written beside the model. */
  readonly supportFile?: string;
  /** The old layers' paths, by what became of them. */
  readonly layers: Readonly<
    Record<"migrated" | "wrapped" | "toWrite" | "unused", readonly string[]>
  >;
  readonly notices: readonly Problem[];
  /** The file of features and vocabularies, if one was written beside the model. */
  readonly dataFile?: string;
  /** With `check`: what would change. Empty if nothing would. */
  readonly diff?: string;
  /** With `weights`: what was written, and how many optimiser slots and counters were not. */
  readonly weights?: {
    readonly tensors: number;
    readonly values: number;
    readonly ignored: number;
    /** The model's parameters by the checkpoint that they came from, and the key that names it. */
    readonly origins: readonly ParameterOrigin[];
  };
}

function refuseBadCombination({
  output,
  check,
  checkpoint,
  weights,
  relocate,
}: MigrateOptions): void {
  if (check && output === undefined) {
    throw new InputError({ message: "--check needs -o, the file to compare with." });
  }
  if (relocate && weights === undefined && checkpoint === undefined) {
    throw new InputError({ message: "--relocate needs --weights or --checkpoint." });
  }
}

/** With `keepsModel`, the model at `output` is read, not written. */
export function migrationFiles(
  net: string,
  { output, check, force, bind, checkpoint, weights, rnnConfig }: MigrateOptions,
  keepsModel = false,
): FilePlan {
  const model = check || keepsModel ? undefined : output;
  const map = model && weightMapPath(model);
  const isPython = isPythonFile(model);
  const support = isPython ? supportPathOf(model) : undefined;
  const regenerated = map && existsSync(map) ? model : undefined;
  return {
    outputs: [
      {
        file: model,
        kind: isPython ? kinds.pythonModel : kinds.model,
        objection: judgedOnceTranslated,
      },
      { file: support, kind: kinds.support, objection: objectionToSupport },
      { file: map, kind: kinds.map, objection: judgedOnceTranslated },
      { file: model && dataFilePath(model), kind: kinds.data, objection: judgedOnceTranslated },
      { file: model && rnnConfig, kind: kinds.config, objection: judgedOnceTranslated },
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
  const map = { file: weightMapPath(model), kind: kinds.map };
  const python = existsSync(map.file) && pythonOwnerOf(map.file, model);
  if (python)
    refuseLoss(
      { ...map, objection: () => `this is the map file of ${python}` },
      `Rename it to ${python}.map.json, where that model finds it too, or give the new model another name.`,
    );
  refuseLoss({ ...map, objection: (file) => objectionToMap(file, model, fresh) }, hint);
}

function parameterOrigins(
  { origins }: LoadedWeights,
  parameters: ReadonlyMap<string, WeightSource>,
): ParameterOrigin[] {
  const byKey = new Map<string | undefined, ParameterOrigin & { parameters: string[] }>();
  for (const [name, { variable }] of parameters) {
    const { file, key } = origins.get(variable) ?? {};
    const origin = byKey.get(key) ?? { file, key, parameters: [] };
    byKey.set(key, origin);
    origin.parameters.push(name);
  }
  return [...byKey.values()].sort((a, b) => b.parameters.length - a.parameters.length);
}

export async function convertWeights(
  net: Net,
  parameters: ReadonlyMap<string, WeightSource>,
  options: MigrateOptions,
): Promise<Pick<Migration, "weights" | "notices">> {
  const { weights, onProgress } = options;
  if (weights === undefined) return { notices: [] };
  const { loadWeights } = await import("../loading/index.js");
  let origins: ParameterOrigin[] = [];
  const { convertCheckpoint } = await import("../weights/convert.js");
  const { notices, ...counts } = await convertCheckpoint({
    open: async (allocate) => {
      const loaded = await loadWeights(net, options, allocate);
      origins = parameterOrigins(loaded, parameters);
      return loaded;
    },
    variables: [...net.variables.values()],
    parameters,
    output: weights,
    onProgress: (done, total) => onProgress?.("converting the weights", done / total),
  });
  return { weights: { ...counts, origins }, notices };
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
  if (output !== undefined && /\.[cm]?js$/.test(output))
    notices.push({
      position: { file: output },
      message: "the model is TypeScript, though its name says JavaScript",
      hint: "Give it the ending .ts, and compile it to get JavaScript.",
    });
  const config = await planRnnConfig(net, options);
  notices.push(...(config?.notices ?? trainingNotices(net.config.setup, net.config.file)));
  const supportFile = isPythonFile(output) ? supportPathOf(output) : undefined;
  const support = supportFile ? [[supportFile, translation.support ?? ""] as const] : [];
  const beside = [...support, ...(config?.files ?? [])];
  if (output !== undefined && check) {
    const [model, map] = [output, weightMapPath(output)].map(readTextIfPresent);
    const others = beside.map(([file, text]) => diffOf(file, readTextIfPresent(file), text));
    const diff =
      (await diffOf(output, model, source)) +
      (await Promise.all(others)).join("") +
      (await diffOf(weightMapPath(output), map, mapFileTextLike(map, translation)));
    return { source, layers, notices, diff };
  }
  if (output !== undefined && !force) refuseEdited(output, translation);
  const data = output === undefined || supportFile ? undefined : planDataFile(net, output, force);
  const converted = await convertWeights(net, parameters, options);
  if (output !== undefined) {
    writeFilesAtomically([
      [output, source],
      ...beside,
      [weightMapPath(output), mapFileText(translation)],
      ...(data?.files ?? []),
    ]);
  }
  await afterWriting();
  return {
    source,
    layers,
    notices: [...notices, ...(data?.notices ?? []), ...converted.notices],
    supportFile,
    dataFile: data?.files.at(0)?.[0],
    weights: converted.weights,
  };
}

export async function migrate(path: string, options: MigrateOptions = {}): Promise<Migration> {
  return guardFiles(migrationFiles(path, options), async () =>
    migrateNet(await loadNet(path, readingFor(options)), options),
  );
}
