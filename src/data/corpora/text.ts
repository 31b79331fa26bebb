// Text with one sentence a line, as it is or gzipped.
import { createReadStream } from "node:fs";
import { pipeline, type Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { fileError } from "../../support/files";
import { InputError } from "../../support/problems";
import type { DataSetup } from "../data-file";
import { textInput } from "../sequence";
import { Spool } from "../spool";
import { wordsOf } from "../text/vocabulary";
import type { Corpus } from "./corpus";

function encodingOf([first, second]: Buffer): string {
  if (first === 0xff && second === 0xfe) return "utf-16le";
  return first === 0xfe && second === 0xff ? "utf-16be" : "utf-8";
}

async function* linesOf(file: string): AsyncGenerator<string> {
  const stored = createReadStream(file);
  const stream: Readable = /\.gz$/i.test(file)
    ? pipeline(stored, createGunzip(), () => {})
    : stored;
  const refuse = (message: string): InputError => new InputError({ position: { file }, message });
  let [decoder, rest]: [TextDecoder | undefined, string] = [undefined, ""];
  try {
    for await (const chunk of stream) {
      decoder ??= new TextDecoder(encodingOf(chunk));
      const text = rest + decoder.decode(chunk, { stream: true });
      if (text.includes("\0"))
        throw refuse("this is no text, npz, HDF, OggZip, wav, flac or ogg file.");
      const lines = text.split(/\r?\n|\r(?!$)/);
      rest = lines.pop() as string;
      yield* lines;
    }
  } catch (error) {
    const isGzip = (error as NodeJS.ErrnoException).code?.startsWith("Z_");
    throw isGzip ? refuse("this is not a whole gzip file.") : fileError(file, "read", error);
  }
  rest += decoder?.decode() ?? "";
  if (rest) yield rest;
}

export interface Lines {
  /** The words of each. */
  readonly lengths: readonly number[];
  read(index: number): string;
  close(): void;
}

export async function openLines(file: string, skipsEmpty = false): Promise<Lines> {
  const [spool, lengths] = [new Spool<[number, string]>(), [] as number[]];
  let number = 0;
  for await (const line of linesOf(file)) {
    number++;
    if (skipsEmpty && line.trim() === "") continue;
    spool.set(lengths.length, [number, line.trim()]);
    lengths.push(wordsOf(line).length);
  }
  const read = (index: number): string => {
    const [line, text] = spool.get(index) as [number, string];
    if (!text.includes("\uFFFD")) return text;
    const message = `line ${line} of ${file} is not UTF-8.`;
    throw new InputError({ message, hint: "Save the file as UTF-8." });
  };
  return { lengths, read, close: () => spool.close() };
}

/** For a language model, empty lines are skipped, as LmDataset skips them. */
export async function openText(file: string, setup: DataSetup): Promise<Corpus> {
  const lines = await openLines(file, setup.text?.delayed !== undefined);
  const { input, delayed } = textInput(setup);
  return {
    lengths: lines.lengths.map((words) => words + 1),
    keys: delayed ? [input, delayed.input] : [input],
    tag: (index) => `line-${index}`,
    read: (index) => ({ text: lines.read(index) }),
    close: lines.close,
  };
}
