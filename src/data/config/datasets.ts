// What each of RETURNN's dataset classes gives under which key.
import { Dict, type Value } from "../../read/values";
import { InputError, quote } from "../../support/problems";
import { type AudioOptions, readAudioOptions } from "../audio/options";
import { Fields } from "../fields";
import type { VocabularySpec } from "../text/vocabulary";
import { type ConfigFiles, plainOf } from "./files";
import {
  describedVocabulary,
  languageModelVocabulary,
  translationVocabulary,
} from "./vocabularies";

/** The functions read files, and throw an InputError for what cannot be carried over. */
export type Stream =
  | { readonly kind: "audio"; readonly options: () => AudioOptions }
  | {
      readonly kind: "labels";
      readonly vocabulary: () => VocabularySpec;
      /** Whether it is what a line of text goes to, or that delayed behind a start label. */
      readonly role?: "text" | { readonly delayedBy: string };
    };

type Streams = [key: string, stream: Stream][];

const dumpHint =
  "Dump the dataset with RETURNN's tools/hdf_dump.py, and give that file as --input.";

function refuse(message: string, hint = dumpHint): never {
  throw new InputError({ message, hint });
}

function refuseCode(options: Dict, names: readonly string[]): void {
  const used = names.find((name) => options.get(name));
  if (used) refuse(`the dataset's ${quote(used)} is not carried over.`);
}

function audioOptions(audio: Value, files: ConfigFiles): AudioOptions {
  if (!(audio instanceof Dict)) return refuse("the dataset's audio options cannot be read.");
  refuseCode(audio, ["pre_process", "post_process", "num_channels"]);
  const options = plainOf(audio) as Record<string, unknown>;
  // It perturbs the audio for training.
  delete options.random_permute;
  for (const name of ["norm_mean", "norm_std_dev"]) {
    const value = options[name];
    if (typeof value === "string" && value !== "per_seq") options[name] = files.numbers(value);
  }
  try {
    return readAudioOptions(new Fields(options, ""));
  } catch (error) {
    if (error instanceof InputError) refuse(`the audio option ${error.problems[0].message}`);
    throw error;
  }
}

function labels(
  options: Value | undefined,
  files: ConfigFiles,
  defaultClass?: Parameters<typeof describedVocabulary>[2],
): Stream & { kind: "labels" } {
  const vocabulary = (): VocabularySpec =>
    options instanceof Dict
      ? describedVocabulary(options, files, defaultClass)
      : refuse("the vocabulary is an object that only RETURNN can make.", "Give it as a dict.");
  return { kind: "labels", vocabulary };
}

function speech(dataset: Dict, files: ConfigFiles): Streams {
  const [audio, targets, bpe, chars] = ["audio", "targets", "bpe", "chars"].map((key) =>
    dataset.get(key),
  );
  const streams: Streams = [];
  if (audio) streams.push(["data", { kind: "audio", options: () => audioOptions(audio, files) }]);
  if (bpe) streams.push(["classes", labels(bpe, files)]);
  else if (chars) streams.push(["classes", labels(chars, files, "CharacterTargets")]);
  else if (targets) streams.push(["classes", labels(targets, files)]);
  return streams;
}

function rasr(dataset: Dict, files: ConfigFiles): Streams {
  const streams: Streams = [
    ["data", { kind: "audio", options: () => refuse("the features come from RASR.") }],
  ];
  for (const [option, key] of Object.entries({ bpe: "bpe", orth_vocab: "orth_classes" }))
    if (dataset.get(option)) streams.push([key, labels(dataset.get(option), files)]);
  return streams;
}

function languageModel(dataset: Dict, files: ConfigFiles): Streams {
  const vocabulary = (): VocabularySpec => {
    refuseCode(dataset, ["orth_post_process", "orth_replace_map_file", "parse_orth_opts"]);
    refuseCode(dataset, ["phone_info"]);
    const described = dataset.get("orth_vocab");
    return described
      ? labels(described, files).vocabulary()
      : languageModelVocabulary(dataset, files);
  };
  const delayedBy = String(dataset.get("delayed_seq_data_start_symbol") ?? "[START]");
  const streams: Streams = [["data", { kind: "labels", vocabulary, role: "text" }]];
  if (dataset.get("add_delayed_seq_data"))
    streams.push(["delayed", { kind: "labels", vocabulary, role: { delayedBy } }]);
  return streams;
}

function translation(dataset: Dict, files: ConfigFiles): Streams {
  const side = (name: "source" | "target") => () => translationVocabulary(dataset, name, files);
  return [
    ["data", { kind: "labels", vocabulary: side("source"), role: "text" }],
    ["classes", { kind: "labels", vocabulary: side("target") }],
  ];
}

function combined(dataset: Dict, files: ConfigFiles): Streams {
  const [parts, map] = [dataset.get("datasets"), dataset.get("data_map")];
  if (!(parts instanceof Dict && map instanceof Dict)) return [];
  return [...map].flatMap(([key, origin]): Streams => {
    const [part, partKey] = Array.isArray(origin) ? origin : [];
    const stream = streamsOf(parts.get(String(part)), files).get(String(partKey));
    return stream ? [[key, stream]] : [];
  });
}

const wrapped = (dataset: Dict, files: ConfigFiles): Streams => [
  ...streamsOf(dataset.get("dataset"), files),
];

const datasetClasses = new Map([
  ["OggZipDataset", speech],
  ["LibriSpeechCorpus", speech],
  ["ExternSprintDataset", rasr],
  ["SprintCacheDataset", rasr],
  ["LmDataset", languageModel],
  ["TranslationDataset", translation],
  ["MetaDataset", combined],
  ["MultiProcDataset", wrapped],
  ["MultiEpochDataset", wrapped],
]);

export function streamsOf(dataset: Value | undefined, files: ConfigFiles): Map<string, Stream> {
  if (!(dataset instanceof Dict)) return new Map();
  return new Map(datasetClasses.get(String(dataset.get("class")))?.(dataset, files));
}

/** The `vocab` of each entry of `extern_data`. */
export function declaredStreams(externData: Value | undefined, files: ConfigFiles): Streams {
  return [...(externData instanceof Dict ? externData : [])].flatMap(([key, entry]): Streams => {
    const vocab = entry instanceof Dict && entry.get("vocab");
    return vocab ? [[key, labels(vocab, files)]] : [];
  });
}
