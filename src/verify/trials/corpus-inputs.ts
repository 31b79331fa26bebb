// The inputs of `--input`: an `.npz` file as it is, or the first sequences of a corpus as one batch.
import { describeData } from "../../data/config/describe";
import { inputKind, openCorpus } from "../../data/corpora";
import { noSetup, readDataSetup } from "../../data/data-file";
import { batchOf, inputShapes, type Sequence, sequenceOf } from "../../data/sequence";
import type { Net } from "../../legacy/net";
import { InputError, quote } from "../../support/problems";
import { NpzFile } from "../../weights/npz";
import { InputFile } from "./npz-inputs";

const mostSequences = 8;

export interface GivenInputs {
  readonly file: InputFile;
  /** In words. */
  readonly description: string;
}

export async function openInputs(net: Net, path: string): Promise<GivenInputs> {
  if (inputKind(path) === "npz")
    return { file: new InputFile(path, new NpzFile(path)), description: `the inputs of ${path}` };
  const { description } = describeData(net);
  const setup = description ? readDataSetup(description, net.config.file) : noSetup;
  const shapes = inputShapes([...net.inputs].map(([key, { data }]) => [key, data]));
  const corpus = await openCorpus(path, setup, shapes);
  const [sequences, { length }] = [[] as Sequence[], corpus.lengths];
  try {
    while (sequences.length < Math.min(length, mostSequences))
      sequences.push(await sequenceOf(corpus.read(sequences.length), setup, shapes));
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    const [{ message, hint }] = error.problems;
    const tag = quote(corpus.tag(sequences.length));
    throw new InputError({ position: { file: path }, message: `${tag}: ${message}`, hint });
  } finally {
    corpus.close();
  }
  const part =
    length > mostSequences ? `first ${mostSequences} of the ${length} sequences` : "inputs";
  return {
    file: new InputFile(path, batchOf(sequences, shapes)),
    description: `the ${part} of ${path}`,
  };
}
