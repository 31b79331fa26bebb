// Takes a few sequences of a corpus through the model. Each process of a run has one.
import type { DataSetup } from "../../data/data-file";
import { type Output, outputOf } from "../../data/results/output";
import { type Format, type Result, ResultMaker } from "../../data/results/result";
import {
  batchOf,
  type InputShapes,
  inputShapes,
  type Item,
  type Sequence,
  sequenceOf,
} from "../../data/sequence";
import { Vocabulary, vocabularyOfLabels } from "../../data/text/vocabulary";
import type { Problem } from "../../support/problems";
import { InputFile } from "../../verify/trials/npz-inputs";
import { problemsOf } from "../terminal";
import type { ModelOptions, Request, RunnableModel } from "./model";
import { computeBatch } from "./one-batch";

/** All that another process needs to make the same runner. */
export interface Job extends Request, ModelOptions {
  readonly model: string;
  readonly input: string;
  readonly format: Format;
  /** Those that the corpus lists. They serve where the data file has no vocabulary. */
  readonly labels?: ReadonlyMap<string, readonly string[]>;
}

export type Outcome = { readonly result: Result } | { readonly problems: readonly Problem[] };

const mostSequences = 64;

/** Neighbours that, padded, have at most `frames` frames together. A longer one is alone. */
export function packed<T>(
  items: readonly T[],
  lengthOf: (item: T) => number,
  frames: number,
): T[][] {
  const batches: T[][] = [];
  let longest = 0;
  for (const item of items) {
    const last = batches.at(-1);
    longest = Math.max(longest, lengthOf(item));
    if (last && last.length < mostSequences && (last.length + 1) * longest <= frames)
      last.push(item);
    else [longest, batches[batches.length]] = [lengthOf(item), [item]];
  }
  return batches;
}

export class Runner {
  readonly shapes: InputShapes;
  readonly setup: DataSetup;
  private readonly results: ResultMaker;

  constructor(
    readonly model: RunnableModel,
    setup: DataSetup,
    private readonly job: Job,
  ) {
    const listed = [...(job.labels ?? [])].map(
      ([key, labels]) => [key, new Vocabulary(vocabularyOfLabels(labels))] as const,
    );
    this.setup = {
      ...setup,
      target: setup.target ?? model.searchTargets.at(0),
      vocabularies: new Map([...listed, ...setup.vocabularies]),
    };
    this.shapes = inputShapes(model.inputs);
    this.results = new ResultMaker(this.setup, {
      ...job,
      canSearch: model.searchTargets.length > 0,
    });
  }

  /** A search needs no labels for its reference, which may have words that the vocabulary lacks. */
  prepare(item: Item): Promise<Sequence> {
    const given = this.job.search ? { ...item, reference: undefined } : item;
    return sequenceOf(given, this.setup, this.shapes);
  }

  /** The frames of its first input with a time axis. */
  lengthOf(sequence: Sequence): number {
    const lengths = [...sequence].map(
      ([key, { shape }]) => shape[this.shapes.get(key)?.indexOf(null) ?? -1],
    );
    return lengths.find(Boolean) ?? 1;
  }

  async compute(sequences: readonly Sequence[]): Promise<Map<string, Output>[]> {
    const file = new InputFile(this.job.input, batchOf(sequences, this.shapes));
    const outputs = [...(await computeBatch(this.model, file, this.job))];
    return sequences.map(
      (_, row) => new Map(outputs.map(([name, all]) => [name, outputOf(all, row)])),
    );
  }

  /** One that fails costs no other its result. */
  async run(items: readonly Item[], batchSize: number): Promise<Outcome[]> {
    const outcomes: Outcome[] = [];
    const prepared: { at: number; sequence: Sequence }[] = [];
    for (const [at, item] of items.entries()) {
      try {
        prepared.push({ at, sequence: await this.prepare(item) });
      } catch (error) {
        outcomes[at] = { problems: problemsOf(error) };
      }
    }
    const batches = packed(prepared, ({ sequence }) => this.lengthOf(sequence), batchSize);
    for (const batch of batches) {
      try {
        const outputs = await this.compute(batch.map(({ sequence }) => sequence));
        batch.forEach(({ at, sequence }, row) => {
          outcomes[at] = { result: this.results.of(outputs[row], sequence, items[at].reference) };
        });
      } catch (error) {
        if (batch.length > 1) batches.push(...batch.map((each) => [each]));
        else outcomes[batch[0].at] = { problems: problemsOf(error) };
      }
    }
    return outcomes;
  }
}
