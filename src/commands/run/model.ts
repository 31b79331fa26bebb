// What `run` needs of a model.
import { existsSync } from "node:fs";
import type { BackendInfo, Device } from "../../backend";
import { dataFilePath, type DataSetup, noSetup, readDataSetup } from "../../data/data-file";
import type { BatchOutput } from "../../data/results/output";
import type { NetData } from "../../legacy/graph/data";
import { readJson } from "../../support/files";
import { InputError, type Problem, quote } from "../../support/problems";
import type { LabelledArray } from "../../verify/checks/arrays";

export interface ModelOptions {
  readonly weights?: string;
  readonly device?: Device;
  readonly beamSize?: number;
}

export interface Request {
  readonly search: boolean;
  /** In this order. By default, all. */
  readonly outputs?: readonly string[];
}

export interface RunnableModel {
  readonly file: string;
  readonly inputs: ReadonlyMap<string, NetData>;
  /** The inputs that a search stands in for. Empty if it cannot search. */
  readonly searchTargets: readonly string[];
  readonly backend: Pick<BackendInfo, "description">;
  readonly notices: readonly Problem[];
  /** Whether one process keeps the device, or all cores, busy. */
  readonly runsAlone: boolean;
  readSetup(): DataSetup;
  compute(
    inputs: ReadonlyMap<string, LabelledArray>,
    request: Request,
  ): Promise<Map<string, BatchOutput>>;
}

/** Those of a model's outputs that were asked for. */
export function chosen<T>(
  all: ReadonlyMap<string, T>,
  { outputs }: Request,
  file: string,
): [string, T][] {
  const position = { file };
  if (all.size === 0) throw new InputError({ position, message: "the model returned no tensor." });
  return (outputs ?? [...all.keys()]).map((name) => {
    const output = all.get(name);
    if (output !== undefined) return [name, output];
    throw new InputError({
      position,
      message: `the model gave no output ${quote(name)}, only ${[...all.keys()].map(quote).join(", ")}.`,
      hint: "For another layer, add it to what the model's `forward` returns.",
    });
  });
}

export function setupBeside(model: string): DataSetup {
  const file = dataFilePath(model);
  return existsSync(file) ? readDataSetup(readJson(file), file) : noSetup;
}
