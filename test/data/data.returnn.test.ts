// Features, labels and HDF files, held against RETURNN's own datasets.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { loadNet } from "../../src/commands/load-net";
import { decodeAudio } from "../../src/data/audio/decode";
import { audioFeatures } from "../../src/data/audio/features";
import { readAudioOptions } from "../../src/data/audio/options";
import { describeData } from "../../src/data/config/describe";
import { readDataSetup } from "../../src/data/data-file";
import { Fields } from "../../src/data/fields";
import { sequenceOf } from "../../src/data/sequence";
import { NpzFile } from "../../src/weights/npz";
import { cli, describeWithReturnn, runInReturnn, scratchFolder } from "../support/environment";
import { digits, writeEcho } from "./support";

const few = { num_feature_filters: 3 };
const audioOptions = [
  {},
  { features: "raw", preemphasis: 0.97 },
  { features: "raw", peak_normalization: false, norm_mean: 0.5, join_frames: 7 },
  { features: "log_mel_filterbank", num_feature_filters: 80, window_len: 0.032 },
  { features: "log_mel_filterbank", ...few, norm_mean: [1, 2, 3], norm_std_dev: [4, 5, 6] },
  { features: "log_log_mel_filterbank", num_feature_filters: 20 },
  { features: "db_mel_filterbank", feature_options: { fmin: 60, fmax: 7600, min_amp: 1e-6 } },
  { features: "linear_spectrogram", num_feature_filters: 300, feature_options: { center: false } },
  { features: "mfcc", num_feature_filters: 13, with_delta: 3, step_len: 0.0125, join_frames: 4 },
  { ...few, with_delta: true, norm_mean: "per_seq", norm_std_dev: "per_seq" },
  { ...few, feature_options: { n_mels: 24, fmin: 100, center: false } },
];
const audioFiles = [
  ...["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"].map((type) => [
    `${type}.wav`,
    type,
  ]),
  ["PCM_16.flac", "PCM_16"],
  ["PCM_24.flac", "PCM_24"],
  ["VORBIS.ogg", "VORBIS"],
].sort();

const sentences = ["abc aaab  cab b", "bca é $n { ab } x", "", "abab [noise] (a) b"];
const pieces = "<unk> a b c a@@ b@@ c@@ ab ab@@ aa@@ bc é $n { } [NOISE] _ </s>".split(" ");
const indices = { ...Object.fromEntries(pieces.map((piece, at) => [piece, at])), "<s>": 17 };
const listed = { vocab_file: "lines.txt", unknown_label: "<unk>", seq_postfix: [17] };
const vocabularies = [
  listed,
  { ...listed, vocab_file: "dict.txt", bpe_file: "old.codes" },
  { ...listed, vocab_file: "source.vocab.pkl", bpe_file: "new.codes" },
  { ...listed, vocab_file: "target.vocab.pkl", class: "CharacterTargets" },
  { class: "Utf8ByteTargets" },
];
const languageModel = {
  class: "LmDataset",
  corpus_file: "source.text",
  seq_end_symbol: "</s>",
  unknown_symbol: "<unk>",
  auto_replace_unknown_symbol: true,
  add_delayed_seq_data: true,
  delayed_seq_data_start_symbol: "_",
};
const textDatasets = [
  { ...languageModel, orth_symbols_map_file: "map.txt", word_based: true },
  { ...languageModel, orth_symbols_file: "lines.txt", word_end_symbol: "_" },
  {
    class: "TranslationDataset",
    path: ".",
    file_postfix: "text",
    source_postfix: " </s>",
    unknown_label: "<unk>",
  },
];
const keysOf = (dataset) => (dataset.class === "LmDataset" ? ["data", "delayed"] : ["data"]);
const rows = {
  "süß/1": { data: [[1, 2]], a: [1, 1, 1], classes: [4, 5] },
  "it's 2": {
    data: [
      [3, 4],
      [5.5, 6],
    ],
    a: [2],
    classes: [6, 7, 8],
  },
};

function largestError(actual: ArrayLike<number>, expected: number[]) {
  expect(actual.length).toBe(expected.length);
  return expected.reduce((most, value, at) => Math.max(most, Math.abs(value - actual[at])), 0);
}

describeWithReturnn("data as RETURNN's datasets give it", () => {
  const folder = scratchFolder();
  const path = (file: string) => join(folder, file);
  const wav = digits("seven-four-two.wav");
  const returnn = (calls) => runInReturnn(join(__dirname, "reference.py"), { folder, calls });
  const lines = sentences.filter(Boolean);
  const answers = new Map();

  beforeAll(() => {
    const files = {
      "lines.txt": pieces.join("\n"),
      "dict.txt": JSON.stringify(indices),
      "map.txt": pieces.map((piece, at) => `${piece} ${at}`).join("\n"),
      "old.codes": "a b\na a\nb c\nab c\nabc </w>\nab </w>\n",
      "new.codes": "#version: 0.2\na b</w>\na a\na b\nab ab</w>\nc ab</w>\nb c\n",
      "source.text": `${lines.join("\n")}\n`,
      "target.text": `${lines.join("\n")}\n`,
    };
    for (const [name, text] of Object.entries(files)) writeFileSync(path(name), text);
    mkdirSync(path("audio"));
    const calls = [
      [0, "pickled", "source.vocab.pkl", indices, 0],
      [0, "pickled", "target.vocab.pkl", indices, 4],
      [0, "hdf", "in.hdf", rows],
      ...audioOptions.map((options) => [options, "features", wav, options]),
      ...audioFiles.map(([name, type]) => [name, "encoded", wav, `audio/${name}`, type, 16000]),
      ...vocabularies.map((options) => [options, "labels", options, sentences]),
      ...textDatasets.map((options) => [options, "sequences", options, keysOf(options)]),
    ];
    returnn(calls.map((call) => call.slice(1))).forEach((answer, at) =>
      answers.set(calls[at][0], answer),
    );
  });

  async function setupOf(train, size: number) {
    const labels = { dim: size, sparse: true };
    const network = { output: { class: "copy", from: "data:delayed", target: "data" } };
    const config = {
      extern_data: { data: labels, delayed: labels },
      target: "data",
      train,
      network,
    };
    writeFileSync(path("net.json"), JSON.stringify(config));
    const { description, notices } = describeData(await loadNet(path("net.json"), {}));
    expect(notices).toEqual([]);
    return readDataSetup(JSON.parse(JSON.stringify(description)), "data.json");
  }

  test.each(audioOptions)("the features of %j", async (options) => {
    const expected = answers.get(options);
    const audio = await decodeAudio(readFileSync(wav));
    const { shape, values } = audioFeatures(audio, readAudioOptions(new Fields(options, "")));
    expect(shape).toEqual([expected.length, expected[0].length]);
    const largest = expected.flat().reduce((most, value) => Math.max(most, Math.abs(value)), 0);
    expect(largestError(values, expected.flat())).toBeLessThan(1e-5 * largest);
  });

  test("wav, flac and ogg files give libsndfile's samples", () => {
    const audio = { input: "data", options: { features: "raw", peak_normalization: false } };
    const model = writeEcho(path("raw.ts"), { data: 1 }, { audio });
    expect(cli(["run", model, "--input", path("audio"), "-o", path("raw.npz")])).toMatchObject({
      status: 0,
    });
    const result = new NpzFile(path("raw.npz"));
    expect(result.strings("seq_tags")).toEqual(audioFiles.map(([name]) => name));
    const { values, shape } = result.get("data");
    audioFiles.forEach(([name], row) => {
      const samples = values
        .subarray(row * shape[1])
        .subarray(0, result.get("data_lengths").values[row]);
      expect([name, largestError(samples, answers.get(name)) < 1e-6]).toEqual([name, true]);
    });
  });

  test.each(vocabularies)("the labels of %j", async (options) => {
    const size = options.class === "Utf8ByteTargets" ? 256 : pieces.length;
    const { vocabularies } = await setupOf({ class: "LmDataset", orth_vocab: options }, size);
    const vocabulary = vocabularies.get("data");
    const labels = sentences.map((sentence) => vocabulary.encode(sentence));
    expect(labels.map((each) => [each, vocabulary.spell(each)])).toEqual(answers.get(options));
  });

  test.each(textDatasets)("the sequences of %j", async (dataset) => {
    const setup = await setupOf(dataset, pieces.length);
    const shapes = new Map(keysOf(dataset).map((key) => [key, [null]]));
    const sequences = await Promise.all(lines.map((text) => sequenceOf({ text }, setup, shapes)));
    expect(
      sequences.map((arrays) =>
        Object.fromEntries([...arrays].map(([key, { values }]) => [key, [...values]])),
      ),
    ).toEqual(Object.values(answers.get(dataset)));
  });

  test("a truncated HDF file is named as that", () => {
    writeFileSync(path("cut.hdf"), readFileSync(path("in.hdf")).subarray(0, 3000));
    const model = writeEcho(path("cut.ts"), { data: 2 });
    const stderr = expect.stringContaining("truncated or corrupt");
    expect(cli(["run", model, "--input", path("cut.hdf")])).toMatchObject({ status: 2, stderr });
  });

  test("RETURNN's HDF file is read, and RETURNN reads ours", () => {
    const model = writeEcho(path("echo.ts"), { data: 2, classes: -9, a: -9 });
    const written = (name: string, ...flags: string[]) => {
      expect(
        cli(["run", model, "--input", path("in.hdf"), "-o", path(name), ...flags]),
      ).toMatchObject({ status: 0 });
      return { class: "HDFDataset", files: [name] };
    };
    written("one.hdf", "--outputs", "data");
    const [all, one] = returnn([
      ["sequences", written("all.hdf", "--outputs", "data,classes,a"), ["data", "classes", "a"]],
      // It replaces its own file unasked.
      ["sequences", written("one.hdf", "--outputs", "classes"), ["data"]],
    ]);
    expect(all).toEqual(rows);
    expect(one).toEqual({ "süß/1": { data: [4, 5] }, "it's 2": { data: [6, 7, 8] } });
  });
});
