// Runs a model on a corpus, and writes the results in the corpus's order.
import { openCorpus, withReferences } from "../../data/corpora";
import type { Corpus } from "../../data/corpora/corpus";
import type { DataSetup } from "../../data/data-file";
import { writeHdfResults, writeNpzResults, type Results } from "../../data/results/array-files";
import { Measures } from "../../data/results/measures";
import { targetOf } from "../../data/results/reading";
import { type Format, isLanguageModel, type Result } from "../../data/results/result";
import { searchFile, textFile } from "../../data/results/text-files";
import { inputShapes } from "../../data/sequence";
import { Spool } from "../../data/spool";
import { InputError, type Problem, quote } from "../../support/problems";
import { counted } from "../../verify/report/text";
import { writeChunks } from "../../weights/binary-file";
import { print, printAside, printProblems, showProgress } from "../terminal";
import type { RunFlags } from "./flags";
import type { RunnableModel } from "./model";
import { type Job, Runner } from "./runner";
import { runCorpus } from "./schedule";

/** Text needs a search, and so does a decoder that is given no targets. */
function searchesByDefault(
  model: RunnableModel,
  setup: DataSetup,
  corpus: Corpus,
  format: Format,
): boolean {
  if (model.searchTargets.length === 0 || isLanguageModel(setup)) return false;
  const hasTargets = model.searchTargets.every((key) => corpus.keys.includes(key));
  return format === "txt" || format === "py" || !hasTargets;
}

async function write(
  path: string | undefined,
  format: Format,
  corpus: Corpus,
  spool: Spool<Result>,
  runner: Runner,
): Promise<void> {
  function* each<T>(part: (result?: Result) => T): Generator<[string, T]> {
    for (const index of corpus.lengths.keys()) yield [corpus.tag(index), part(spool.get(index))];
  }
  const results: Results = function* () {
    for (const [tag, outputs] of each((result) => result?.outputs))
      if (outputs) yield [tag, outputs];
  };
  const classesOf = (name: string): number | undefined =>
    runner.model.inputs.get(targetOf(runner.setup, name))?.sparseDim?.size ?? undefined;
  const texts = each((result) => result?.text);
  if (path === undefined) {
    for (const line of textFile(texts)) print(line.toString());
    return;
  }
  if (format === "npz") return writeNpzResults(path, results);
  if (format === "hdf") return writeHdfResults(path, results, classesOf);
  writeChunks(path, (format === "py" ? searchFile : textFile)(texts));
}

/** Names each sequence that fails, unless all do: then the cause is one, and is told once. */
class Failures {
  count = 0;
  private hasSuccess = false;
  private readonly held = new Map<string, { tags: string[]; problems: readonly Problem[] }>();

  constructor(private readonly file: string) {}

  private named(tags: readonly string[], problems: readonly Problem[]): Problem[] {
    const others = tags.length > 1 ? ` and ${tags.length - 1} more` : "";
    return problems.map((problem) => ({
      ...problem,
      position: problem.position ?? { file: this.file },
      message: `${quote(tags[0])}${others}: ${problem.message}`,
    }));
  }

  add(tag: string, problems: readonly Problem[]): void {
    this.count++;
    if (this.hasSuccess) return printProblems("error", this.named([tag], problems));
    const [{ message }] = problems;
    const alike = this.held.get(message) ?? { tags: [], problems };
    this.held.set(message, alike);
    alike.tags.push(tag);
  }

  noteSuccess(): void {
    this.hasSuccess = true;
    for (const { tags, problems } of this.held.values())
      for (const tag of tags) printProblems("error", this.named([tag], problems));
    this.held.clear();
  }

  refuseIfAllFailed(): void {
    if (this.hasSuccess) return;
    const shown = [...this.held.values()].slice(0, 3);
    const problems = shown.flatMap(({ tags, problems }) => this.named(tags, problems));
    const total = {
      message: `none of the ${this.count} sequences gave a result, so nothing was written.`,
    };
    throw new InputError(this.count > 1 ? [...problems, total] : problems);
  }
}

function noticesOf({ setup }: Runner, { format, search }: Job): Problem[] {
  const { target = "classes" } = setup;
  if (!search || format === "npz" || format === "hdf" || setup.vocabularies.has(target)) return [];
  const message = `there is no vocabulary for ${quote(target)}, so its labels are written as numbers.`;
  return [{ message, hint: setup.lacking.get(target) }];
}

/** Returns the exit status: 2 if a sequence failed, though the others were written. */
export async function runOnCorpus(
  model: RunnableModel,
  flags: RunFlags,
  format: Format,
): Promise<number> {
  const { input, output, references, weights, device, beamSize, outputs } = flags;
  const setup = model.readSetup();
  let corpus = await openCorpus(input, setup, inputShapes(model.inputs));
  const spool = new Spool<Result>();
  try {
    if (references !== undefined) corpus = await withReferences(corpus, references);
    const search = flags.search ?? searchesByDefault(model, setup, corpus, format);
    const { labels } = corpus;
    const job = {
      model: model.file,
      input,
      format,
      search,
      outputs,
      labels,
      weights,
      device,
      beamSize,
    };
    const runner = new Runner(model, setup, job);
    const [measures, failures] = [new Measures(), new Failures(input)];
    const batchSize = await runCorpus(runner, job, corpus, flags, (index, outcome) => {
      if ("problems" in outcome) return failures.add(corpus.tag(index), outcome.problems);
      failures.noteSuccess();
      spool.set(index, outcome.result);
      for (const measured of outcome.result.measures) measures.add(measured);
    });
    failures.refuseIfAllFailed();
    printProblems("notice", noticesOf(runner, job));
    if (batchSize === 1 && flags.batchSize === undefined)
      printAside(
        "ran one sequence at a time, since the result can depend on the batch; --batch-size overrides this\n",
      );
    showProgress("writing the results");
    await write(output, format, corpus, spool, runner);
    const written = counted(corpus.lengths.length - failures.count, "sequence");
    const summary = `wrote ${output}: ${written}${failures.count > 0 ? `; ${failures.count} failed` : ""}`;
    if (output === undefined) for (const line of measures.lines()) printAside(`${line}\n`);
    else print(`${[summary, ...measures.lines()].join("\n")}\n`);
    return failures.count > 0 ? 2 : 0;
  } finally {
    corpus.close();
    spool.close();
  }
}
