import { PositionEncoding, Workspace } from "@astral-sh/ruff-wasm-nodejs";
import type { Program } from "../../program/shaped";
import { InputError, type Problem } from "../../support/problems";
import { Catalog } from "./catalog";
import { printFile } from "./file-printer";
import { bundleSupport } from "./support-library";
import { bareCode } from "./text";
import { pythonWeights, type WithSteps } from "./weights";

export { python } from "./language";

export interface PythonOptions<Source> {
  readonly pageWidth: number;
  /** The name under which the model imports its support file. */
  readonly supportModule: string;
  readonly withSteps: WithSteps<Source>;
  /** Adds where the problem's layer stands in the net. */
  locate(problem: Problem): Problem;
}

export interface PythonFiles<Source> {
  readonly source: string;
  readonly support: string;
  readonly weights: ReadonlyMap<string, Source>;
}

const supportHeader = ['"""What the model beside this file needs, and returnn.frontend lacks."""'];

/** The same program always gives the same text. Throws an InputError for what Python lacks. */
export function emitPython<Source>(
  program: Program<Source>,
  { pageWidth, supportModule, withSteps, locate }: PythonOptions<Source>,
): PythonFiles<Source> {
  const catalog = new Catalog(program, pageWidth);
  const source = printFile(catalog, supportModule);
  const refusals = new Map(catalog.refusals.map((each) => [`${each.layer} ${each.message}`, each]));
  if (refusals.size > 0) throw new InputError([...refusals.values()].map(locate));
  const names = new Set(bareCode(source).match(/(?<=(?<![\w.])support\.)\w+/g));
  const ruff = new Workspace({ "line-length": pageWidth }, PositionEncoding.Utf16);
  try {
    return {
      source: ruff.format(source),
      support: ruff.format(bundleSupport(names, supportHeader)),
      weights: pythonWeights(program, catalog, withSteps),
    };
  } finally {
    ruff.free();
  }
}
