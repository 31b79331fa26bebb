// RETURNN's ways to name a vocabulary, each turned into the one form of the data file.
import type { Dict } from "../../read/values";
import { InputError, quote } from "../../support/problems";
import { type Fields, isInteger, isList, isText, isToggle, oneOf } from "../fields";
import type { BpeCodes } from "../text/bpe";
import { readPickledDict } from "../text/pickle";
import { parseLiteral } from "../text/python-literal";
import { type VocabularySpec, wordsOf } from "../text/vocabulary";
import { type ConfigFiles, fieldsOf } from "./files";

type Labels = Pick<VocabularySpec, "labels" | "aliases">;

/** Where labels share an index, the last in the order of their text names it. */
function labelsOf(indices: unknown, file: string): Labels {
  const pairs = indices instanceof Map ? [...indices] : [];
  if (pairs.length === 0 || !pairs.every(([key, at]) => isText.test(key) && isInteger.test(at)))
    throw new InputError({ message: `${quote(file)} does not give each label an index.` });
  const named = new Map<number, string>();
  for (const [label, at] of pairs) if (label >= (named.get(at) ?? "")) named.set(at, label);
  const labels = Array.from({ length: named.size }, (_, at) => {
    const label = named.get(at);
    if (label !== undefined) return label;
    throw new InputError({ message: `${quote(file)} has no label with the index ${at}.` });
  });
  const aliases = pairs.filter(([label, at]) => labels[at] !== label);
  return { labels, aliases: aliases.length > 0 ? Object.fromEntries(aliases) : undefined };
}

function readLabels(file: string, files: ConfigFiles): Labels {
  if (file.endsWith(".pkl")) return labelsOf(readPickledDict(files.bytes(file), file), file);
  const text = files.text(file);
  if (/^\s*\{\s*u?["']/.test(text)) return labelsOf(parseLiteral(text, file), file);
  return { labels: files.lines(file) };
}

export function indexOfLabel({ labels, aliases = {} }: Labels, label: string): number {
  const index = Object.hasOwn(aliases, label) ? aliases[label] : labels.indexOf(label);
  if (index >= 0) return index;
  throw new InputError({ message: `the vocabulary has no label ${quote(label)}.` });
}

function readBpeCodes(file: string, files: ConfigFiles): BpeCodes {
  const lines = files.lines(file);
  const version = /^#version:\s*(\S+?)(?:\.0+)*\s*$/.exec(lines[0])?.[1];
  if (version !== undefined && version !== "0.1" && version !== "0.2")
    throw new InputError({ message: `${quote(file)} has BPE codes of the version ${version}.` });
  const pairs = lines.slice(version ? 1 : 0).map(wordsOf);
  const merges = pairs.filter(({ length }) => length === 2).map((pair) => pair.join(" "));
  return { version: version ?? "0.1", merges };
}

const classes = ["Vocabulary", "BytePairEncoding", "CharacterTargets", "Utf8ByteTargets"] as const;
/** They name labels for other code, and change no sequence. */
const marks = ["bos_label", "eos_label", "pad_label", "control_symbols", "user_defined_symbols"];
const options = ["class", "vocab_file", "bpe_file", "labels", "num_labels", "seq_postfix"];

/** The options of `Vocabulary.create_vocab`. */
export function describedVocabulary(
  given: Dict,
  files: ConfigFiles,
  defaultClass: (typeof classes)[number] = given.has("bpe_file") ? classes[1] : classes[0],
): VocabularySpec {
  const fields = fieldsOf(given);
  const name = fields.optional("class", oneOf(classes)) ?? defaultClass;
  fields.refuseOthers([...options, ...marks, "unknown_label"]);
  const postfix = fields.optional("seq_postfix", isList(isInteger));
  if (name === "Utf8ByteTargets") {
    const labels = Array.from({ length: 256 }, (_, byte) => String.fromCharCode(byte));
    return { unit: "bytes", postfix, labels };
  }
  const listed = fields.optional("labels", isList(isText));
  const labels = listed
    ? { labels: listed }
    : readLabels(fields.required("vocab_file", isText), files);
  const isCharacters = name === "CharacterTargets";
  const usual = isCharacters ? "@" : "UNK";
  const label = given.has("unknown_label") ? given.get("unknown_label") : usual;
  const isAbsent = !label && label !== 0;
  const unknown =
    isAbsent || label === -1 || (label === usual && !labels.labels.includes(usual))
      ? undefined
      : typeof label === "number"
        ? label
        : indexOfLabel(labels, String(label));
  const bpe =
    name === "BytePairEncoding"
      ? readBpeCodes(fields.required("bpe_file", isText), files)
      : undefined;
  return { unit: isCharacters ? "characters" : "words", unknown, postfix, ...labels, bpe };
}

function symbolsOf(fields: Fields, files: ConfigFiles): Labels {
  const listed = fields.optional("orth_symbols_file", isText);
  if (listed) return { labels: files.lines(listed) };
  const file = fields.required("orth_symbols_map_file", isText);
  if (file.endsWith(".pkl") || /^\s*\{\s*["'].+["']\s*:\s*\d+\s*,/.test(files.text(file)))
    return readLabels(file, files);
  const rows = files.lines(file).map(wordsOf);
  const pairs = rows.filter(({ length }) => length > 0).map(([a, b]) => [a, Number(b)] as const);
  return labelsOf(new Map(pairs), file);
}

/** Of an LmDataset with no `orth_vocab`. */
export function languageModelVocabulary(dataset: Dict, files: ConfigFiles): VocabularySpec {
  const fields = fieldsOf(dataset);
  const labels = symbolsOf(fields, files);
  const symbol = (option: string, fallback?: string): number | undefined => {
    const name = dataset.has(option) ? fields.optional(option, isText) : fallback;
    return name === undefined ? undefined : indexOfLabel(labels, name);
  };
  const isWords = fields.optional("word_based", isToggle);
  const space = isWords ? undefined : symbol("word_end_symbol");
  const replaces = fields.optional("auto_replace_unknown_symbol", isToggle);
  return {
    unit: isWords ? "words" : "characters",
    orthography: true,
    space,
    unknown: replaces ? symbol("unknown_symbol", "[UNKNOWN]") : undefined,
    postfix: [space, symbol("seq_end_symbol", "[END]")].filter((index) => index !== undefined),
    ...labels,
  };
}

/** Of one side of a TranslationDataset. */
export function translationVocabulary(
  dataset: Dict,
  side: "source" | "target",
  files: ConfigFiles,
): VocabularySpec {
  const fields = fieldsOf(dataset);
  const labels = readLabels(`${fields.required("path", isText)}/${side}.vocab.pkl`, files);
  const given = dataset.get("unknown_label");
  const unknown = given instanceof Map ? given.get(side === "source" ? "data" : "classes") : given;
  const postfix = wordsOf(fields.optional(`${side}_postfix`, isText) ?? "");
  return {
    unit: "words",
    unknown: typeof unknown === "string" ? indexOfLabel(labels, unknown) : undefined,
    postfix: postfix.map((label) => indexOfLabel(labels, label)),
    ...labels,
  };
}
