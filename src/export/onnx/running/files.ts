// The graphs of an export on disk.
import { existsSync } from "node:fs";
import { dataKey, type DataSetup, noSetup, readDataSetup } from "../../../data/data-file";
import { InputError } from "../../../support/problems";
import {
  parseEntry,
  type Description,
  descriptionKey,
  type GraphName,
  parseDescription,
  suffixes,
} from "../description";
import { pathWithSuffix } from "../file";
import { readMetadata } from "./stored-file";

export function readDescription(file: string): Description {
  return parseDescription(readMetadata(file).get(descriptionKey), file);
}

/** The vocabularies and the settings of the features. */
export function readStoredSetup(file: string): DataSetup {
  const text = readMetadata(file).get(dataKey);
  return text === undefined ? noSetup : readDataSetup(parseEntry(text, dataKey, file), file);
}

export function graphsOf({ search, languageModel, stream }: Description): GraphName[] {
  if (search) return ["main", "encoder", "step", "result"];
  return (languageModel ?? stream) ? ["main", "step"] : ["main"];
}

export function pathOfGraph(file: string, graph: GraphName): string {
  const path = pathWithSuffix(file, suffixes[graph]);
  if (existsSync(path)) return path;
  throw new InputError({
    position: { file: path },
    message: `this file, the ${graph} graph of the model, is missing.`,
    hint: "The files of one export belong in one folder, and are renamed together.",
  });
}
