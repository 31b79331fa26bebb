// The file beside a model that says how data goes in and text comes out. See docs/formats.md.
import { InputError } from "../support/problems";
import { type AudioOptions, readAudioOptions } from "./audio/options";
import { Fields, isIndex, isInteger, isList, isObject, isText } from "./fields";
import { readVocabularySpec, Vocabulary } from "./text/vocabulary";

export const dataFormat = { name: "returnn-migrate/data", version: 1 } as const;

/** The key under which the metadata of an ONNX model holds such a file. */
export const dataKey = "returnn_migrate.data";

export interface OutputSpec {
  /** The input whose labels the output has, or is a distribution over. */
  readonly target: string;
  /** Set for a CTC layer. -1 is the last class. */
  readonly blank?: number;
}

export interface DataSetup {
  readonly audio?: { readonly input: string; readonly options: AudioOptions };
  /** The input that a line of text goes to. A language model also gets it delayed by a step. */
  readonly text?: { readonly input: string; readonly delayed?: { input: string; start: number } };
  readonly vocabularies: ReadonlyMap<string, Vocabulary>;
  /** The input that transcriptions and references go to. */
  readonly target?: string;
  readonly outputs: ReadonlyMap<string, OutputSpec>;
  readonly searchOutputs: readonly string[];
  /** For each input whose features or vocabulary could not be carried over, the reason. */
  readonly lacking: ReadonlyMap<string, string>;
}

export const noSetup: DataSetup = {
  vocabularies: new Map(),
  outputs: new Map(),
  searchOutputs: [],
  lacking: new Map(),
};

export function dataFilePath(model: string): string {
  return `${model.replace(/\.([cm]?[jt]s|onnx|py)$/, "")}.data.json`;
}

function refuseOtherFormat(json: unknown, file: string): asserts json is Record<string, unknown> {
  const position = { file };
  if (!isObject.test(json) || json.format !== dataFormat.name) {
    const hint = "`migrate CONFIG -o model.ts` writes one, as model.data.json.";
    throw new InputError({ position, message: "this is not a data file.", hint });
  }
  if (json.version === dataFormat.version) return;
  throw new InputError({
    position,
    message: `this file has format version ${json.version}, and this release reads up to version ${dataFormat.version}.`,
    hint: "Update returnn-migrate.",
  });
}

export function readDataSetup(json: unknown, file: string): DataSetup {
  refuseOtherFormat(json, file);
  const fields = new Fields(json, "", file);
  const vocabularies = fields.entries(
    "vocabularies",
    (part, key) => new Vocabulary(readVocabularySpec(part.requiredPart(key))),
  );
  const [audio, text] = [fields.part("audio"), fields.part("text")];
  const delayed = text?.part("delayed");
  const textLabels = text && vocabularies.get(text.required("input", isText))?.size;
  const setup = {
    audio: audio && {
      input: audio.required("input", isText),
      options: readAudioOptions(audio.requiredPart("options")),
    },
    text: text && {
      input: text.required("input", isText),
      delayed: delayed && {
        input: delayed.required("input", isText),
        start: delayed.required("start", isIndex(textLabels ?? Infinity)),
      },
    },
    vocabularies,
    target: fields.optional("target", isText),
    outputs: fields.entries("outputs", (part, name) => ({
      target: part.requiredPart(name).required("target", isText),
      blank: part.requiredPart(name).optional("blank", isInteger),
    })),
    searchOutputs: fields.optional("searchOutputs", isList(isText)) ?? [],
    lacking: fields.entries("lacking", (part, key) => part.required(key, isText)),
  };
  fields.refuseOthers(["format", "version", "checksum", ...Object.keys(setup)]);
  return setup;
}
