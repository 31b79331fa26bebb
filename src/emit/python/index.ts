import { type Diagnostic, PositionEncoding, Workspace } from "@astral-sh/ruff-wasm-nodejs";
import { dropDeadCode } from "../../program/passes/drop-dead-code";
import { type PassWatcher, shapeProgram } from "../../program/pipeline";
import type { FlatProgram } from "../../program/program";
import { InputError, type Problem } from "../../support/problems";
import { Catalog } from "./catalog";
import { printFile } from "./file-printer";
import { python } from "./language";
import { refusalsOf } from "./refusals";
import { bundleSupport } from "./support-library";
import { bareCode } from "./text";
import { pythonWeights, type WithSteps } from "./weights";

export interface PythonOptions<Source> {
  readonly pageWidth: number;
  /** The name under which the model imports its support file. */
  readonly supportModule: string;
  readonly watch?: PassWatcher;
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

/** Rules that ruff has on by default, and why they do not apply. */
const falseAlarms = {
  B023: "each function in a loop is called within its step",
  PLR0124: "the net compares a tensor with itself",
  RUF009: "a dim does not change, so it may be a default",
};

/** The same program always gives the same text. Throws an InputError for what Python lacks. */
export function emitPython<Source>(
  flat: FlatProgram<Source>,
  { pageWidth, supportModule, watch, withSteps, locate }: PythonOptions<Source>,
): PythonFiles<Source> {
  const refuse = (problems: readonly Problem[]): void => {
    const distinct = new Map(problems.map((each) => [`${each.layer} ${each.message}`, each]));
    if (distinct.size > 0) throw new InputError([...distinct.values()].map(locate));
  };
  refuse(refusalsOf(dropDeadCode(flat)));
  const program = shapeProgram(flat, python(pageWidth), watch);
  const catalog = new Catalog(program, pageWidth);
  const source = printFile(catalog, supportModule);
  refuse(catalog.refusals);
  const names = new Set(bareCode(source).match(/(?<=(?<![\w.])support\.)\w+/g));
  const settings = { "line-length": pageWidth, lint: { select: Object.keys(falseAlarms) } };
  const ruff = new Workspace(settings, PositionEncoding.Utf16);
  try {
    const codes = new Set(ruff.check(source).map(({ code }: Diagnostic) => code));
    const notes = Object.entries(falseAlarms).filter(([code]) => codes.has(code));
    return {
      source: ruff.format(
        notes.map(([code, why]) => `# ruff: noqa: ${code} - ${why}\n`).join("") + source,
      ),
      support: ruff.format(bundleSupport(names, supportHeader)),
      weights: pythonWeights(program, catalog, withSteps),
    };
  } finally {
    ruff.free();
  }
}
