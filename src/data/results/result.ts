// What is kept of one sequence's outputs, for the kind of file that is being written.
import { InputError } from "../../support/problems";
import type { DataSetup } from "../data-file";
import type { Sequence } from "../sequence";
import { floatLiteral } from "../text/python-literal";
import { type Measured, wordErrors } from "./measures";
import type { Output } from "./output";
import { logProbability, Reading, resultNames, targetOf } from "./reading";
import { entryLiteral, outputLiteral } from "./text-files";

export type Format = "txt" | "py" | "npz" | "hdf";

export interface Result {
  /** Its line in a text file, or its value in a search file. */
  readonly text?: string;
  readonly outputs?: ReadonlyMap<string, Output>;
  readonly measures: readonly Measured[];
}

export interface ResultOptions {
  readonly format: Format;
  readonly search: boolean;
  readonly canSearch: boolean;
  readonly outputs?: readonly string[];
}

/** Its input is what it predicts. */
export const isLanguageModel = ({ text, target }: DataSetup): boolean =>
  text !== undefined && text.input === target;

export class ResultMaker {
  constructor(
    private readonly setup: DataSetup,
    private readonly options: ResultOptions,
  ) {}

  of(all: ReadonlyMap<string, Output>, sequence: Sequence, reference?: string): Result {
    const { format, search, canSearch, outputs: asked } = this.options;
    const given = [...all.keys()];
    const names = asked ?? (format === "npz" ? given : resultNames(this.setup, given));
    const outputs = new Map(names.map((name) => [name, all.get(name) as Output]));
    const scores = search ? [] : given.flatMap((name) => this.scoreOf(name, all, sequence));
    if (format === "npz" || format === "hdf") return { outputs, measures: scores };
    if (!search && !asked && (canSearch || isLanguageModel(this.setup))) {
      if (scores.length > 0) return { text: floatLiteral(scores[0].value), measures: scores };
      throw new InputError({
        message: "no output is a distribution over the targets, so there is no score to write.",
        hint: "Choose an output with --outputs.",
      });
    }
    const texts = new Map<string, string>();
    const measures = [...scores];
    for (const [name, output] of [...outputs].slice(0, format === "txt" ? 1 : undefined)) {
      const [reading, [best]] = [new Reading(this.setup, name), output.hypotheses];
      texts.set(name, format === "txt" ? reading.text(best) : outputLiteral(output, reading));
      const labels = reading.vocabulary && sequence.get(targetOf(this.setup, name));
      const isMain = targetOf(this.setup, name) === (this.setup.target ?? "classes");
      const wanted = (isMain ? reference : undefined) ?? (labels && reading.text(labels));
      if (wanted !== undefined && (format === "txt" || reading.isLabels(best)))
        measures.push(wordErrors(name, reading.text(best), wanted));
    }
    return { text: format === "txt" ? texts.get(names[0]) : entryLiteral(texts), measures };
  }

  private scoreOf(
    output: string,
    all: ReadonlyMap<string, Output>,
    sequence: Sequence,
  ): Measured[] {
    const labels = sequence.get(targetOf(this.setup, output));
    const [scores] = (all.get(output) as Output).hypotheses;
    const isCtc = scores.dtype === "float32" && new Reading(this.setup, output).isLabels(scores);
    const value = labels?.dtype === "int32" && !isCtc ? logProbability(scores, labels) : undefined;
    if (!labels || value === undefined) return [];
    return [{ kind: "logProbability", output, value, count: labels.values.length }];
  }
}
