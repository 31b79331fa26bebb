// Audio files, a folder of them, and the archives of RETURNN's OggZipDataset.
import { statSync } from "node:fs";
import { basename, join } from "node:path";
import { globSync } from "tinyglobby";
import { readBytes } from "../../support/files";
import { InputError, quote } from "../../support/problems";
import type { ZipArchive } from "../../weights/zip";
import { framesPerSecond } from "../audio/options";
import type { DataSetup } from "../data-file";
import { audioInput } from "../sequence";
import { parseLiteral } from "../text/python-literal";
import type { Corpus } from "./corpus";

/** Of 16-bit samples at 16 kHz. Only the order of the batches rests on it. */
const bytesPerSecond = 32_000;

function audioFiles(tags: string[], pathOf: (tag: string) => string, setup: DataSetup): Corpus {
  const { input, options } = audioInput(setup);
  const seconds = (tag: string): number =>
    (statSync(pathOf(tag), { throwIfNoEntry: false })?.size ?? 0) / bytesPerSecond;
  return {
    lengths: tags.map((tag) => seconds(tag) * framesPerSecond(options)),
    keys: [input],
    tag: (index) => tags[index],
    read: (index) => ({ audio: readBytes(pathOf(tags[index])) }),
    close: () => {},
  };
}

export const openAudioFile = (file: string, setup: DataSetup): Corpus =>
  audioFiles([basename(file)], () => file, setup);

export function openAudioFolder(folder: string, setup: DataSetup): Corpus {
  const found = globSync("**/*.{wav,flac,ogg}", { cwd: folder, caseSensitiveMatch: false });
  return audioFiles(found.sort(), (tag) => join(folder, tag), setup);
}

export function openOggZip(archive: ZipArchive, file: string, setup: DataSetup): Corpus {
  const { input, options } = audioInput(setup);
  const refuse = (message: string): never => {
    const hint = "An OggZip has NAME.txt, a list of dicts with `file`, `text` and `duration`.";
    throw new InputError({ position: { file }, message, hint });
  };
  // RETURNN goes by the archive's name, but a renamed one is as good.
  const lists = archive.names().filter((name) => /^[^/]+\.txt$/.test(name));
  const list =
    lists.find((name) => name === basename(file).replace(/\.zip$/i, ".txt")) ??
    (lists.length === 1 ? lists[0] : refuse("this zip file has no list of its utterances."));
  const listed = parseLiteral(archive.read(list).toString(), join(file, list));
  const entries = (Array.isArray(listed) ? listed : [listed]).map((entry, index) => {
    const field = (key: string): unknown => (entry instanceof Map ? entry.get(key) : undefined);
    const [name, text] = [field("file"), field("text")];
    if (typeof name !== "string") return refuse(`entry ${index + 1} of ${list} names no file.`);
    return {
      name,
      tag: String(field("seq_name") ?? name),
      reference: typeof text === "string" ? text : undefined,
      seconds: Number(field("duration")) || 0,
    };
  });
  return {
    lengths: entries.map(({ seconds }) => seconds * framesPerSecond(options)),
    keys: [input],
    tag: (index) => entries[index].tag,
    read: (index) => {
      const { name, reference } = entries[index];
      const member = [`${list.slice(0, -4)}/${name}`, name].find((path) => archive.has(path));
      if (member) return { audio: archive.read(member), reference };
      throw new InputError({ message: `the archive has no file ${quote(name)}.` });
    },
    close: () => archive.close(),
  };
}
