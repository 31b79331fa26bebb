// Opens whatever `--input` names. The content decides what it is.
import { statSync } from "node:fs";
import { InputError } from "../../support/problems";
import { BinaryFile } from "../../weights/binary-file";
import { NpzFile } from "../../weights/npz";
import { ZipArchive } from "../../weights/zip";
import { startsAsAudio } from "../audio/decode";
import type { DataSetup } from "../data-file";
import type { InputShapes } from "../sequence";
import { openAudioFile, openAudioFolder, openOggZip } from "./audio";
import type { Corpus } from "./corpus";
import { openHdf } from "./hdf";
import { npzCorpus } from "./npz";
import { openLines, openText } from "./text";

type InputKind = "npz" | "hdf" | "oggZip" | "audio" | "folder" | "text";

/** For a file whose start says nothing: its reader can best say what is wrong with it. */
const byEnding: [RegExp, InputKind][] = [
  [/\.np[yz]$/i, "npz"],
  [/\.(hdf5?|h5)$/i, "hdf"],
  [/\.zip$/i, "oggZip"],
  [/\.(wav|flac|ogg|opus|mp3|m4a|aac|sph)$/i, "audio"],
];

export function inputKind(path: string): InputKind {
  if (statSync(path, { throwIfNoEntry: false })?.isDirectory()) return "folder";
  const file = new BinaryFile(path);
  try {
    const start = file.read(0, Math.min(file.size, 1024));
    const text = start.toString("latin1");
    if (text.startsWith("\x89HDF")) return "hdf";
    if (startsAsAudio(start)) return "audio";
    if (text.startsWith("PK\x03\x04") && start.length >= 30)
      return text.slice(30, 30 + start.readUInt16LE(26)).endsWith(".npy") ? "npz" : "oggZip";
    return byEnding.find(([ending]) => ending.test(path))?.[1] ?? "text";
  } finally {
    file.close();
  }
}

export async function openCorpus(
  path: string,
  setup: DataSetup,
  shapes: InputShapes,
): Promise<Corpus> {
  const openers = {
    npz: () => npzCorpus(new NpzFile(path), path, shapes),
    hdf: () => openHdf(path, [...shapes.keys()]),
    oggZip: () => openOggZip(new ZipArchive(path), path, setup),
    audio: () => openAudioFile(path, setup),
    folder: () => openAudioFolder(path, setup),
    text: () => openText(path, setup),
  };
  const corpus = await openers[inputKind(path)]();
  if (corpus.lengths.length > 0) return corpus;
  corpus.close();
  throw new InputError({ position: { file: path }, message: "there are no sequences in it." });
}

/** The corpus, with a line of this file as the reference of each sequence. */
export async function withReferences(corpus: Corpus, file: string): Promise<Corpus> {
  const lines = await openLines(file);
  const [given, wanted] = [lines.lengths.length, corpus.lengths.length];
  if (given !== wanted) {
    const message = `there must be a line for each of the ${wanted} sequences, and there are ${given}.`;
    throw new InputError({ position: { file }, message });
  }
  return {
    ...corpus,
    read: (index) => ({ ...corpus.read(index), reference: lines.read(index) }),
    close: () => [corpus, lines].forEach((each) => each.close()),
  };
}
