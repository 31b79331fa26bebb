// Makes the content of the data file from a net and the config around it.
import type { Net } from "../../legacy/net";
import { Dict, type Value } from "../../read/values";
import { InputError, type Problem, quote } from "../../support/problems";
import { type AudioOptions, featureSize } from "../audio/options";
import { dataFormat, type DataSetup, type OutputSpec } from "../data-file";
import { Fields } from "../fields";
import { readVocabularySpec, type VocabularySpec } from "../text/vocabulary";
import { declaredStreams, type Stream, streamsOf } from "./datasets";
import { ConfigFiles } from "./files";
import { indexOfLabel } from "./vocabularies";

/** The data file's JSON. */
export interface DataDescription extends Pick<DataSetup, "audio" | "text" | "target"> {
  readonly format: string;
  readonly version: number;
  readonly searchOutputs: readonly string[];
  readonly outputs: Record<string, OutputSpec>;
  readonly lacking: Record<string, string>;
  readonly vocabularies: Record<string, VocabularySpec>;
}

/** Those for decoding go first: the training data is often perturbed. */
function datasetsOf({ config }: Net): (Value | undefined)[] {
  const named = (name: string): Value | undefined => config.datasets?.get(name);
  const further = named("eval_datasets");
  return [
    ...["search_data", "forward_data", "eval", "dev"].map(named),
    ...(further instanceof Dict ? further.values() : []),
    named("train"),
  ];
}

function layerDict({ config }: Net, path: string): Dict | undefined {
  let [layers, layer]: (Value | undefined)[] = [config.network, undefined];
  for (const name of path.split("/")) {
    layer = layers instanceof Dict ? layers.get(name) : undefined;
    layers = layer instanceof Dict ? (layer.get("unit") ?? layer.get("subnetwork")) : undefined;
  }
  return layer instanceof Dict ? layer : undefined;
}

function outputsOf(net: Net, target: string): Record<string, OutputSpec> {
  const entries = [...net.outputNodes.keys(), ...net.searchOutputs.keys()].flatMap((path) => {
    const layer = layerDict(net, path);
    const own = layer?.get("target") ?? (layer?.get("loss") ? target : undefined);
    if (typeof own !== "string") return [];
    const option = (...keys: string[]): Value | undefined =>
      keys.reduce<Value | undefined>((at, key) => (at instanceof Dict ? at.get(key) : null), layer);
    const blank = Number(option("loss_opts", "ctc_opts", "blank_index") ?? -1);
    return [[path, { target: own, blank: option("loss") === "ctc" ? blank : undefined }] as const];
  });
  return Object.fromEntries(entries);
}

function checkedAudio(net: Net, key: string, options: AudioOptions): AudioOptions {
  const sizes = net.inputs.get(key)?.data.dims.map(({ size }) => size ?? 1) ?? [];
  const [wanted, size] = [sizes.reduce((a, b) => a * b, 1), featureSize(options)];
  if (wanted === size) return options;
  throw new InputError({
    message: `the dataset gives ${size} features, and the net takes ${wanted}.`,
  });
}

function checkedVocabulary(net: Net, key: string, spec: VocabularySpec): VocabularySpec {
  readVocabularySpec(new Fields({ ...spec }, ""));
  const [wanted, size] = [net.inputs.get(key)?.data.sparseDim?.size, spec.labels.length];
  // A net may add a blank.
  if (!wanted || wanted === size || wanted === size + 1) return spec;
  throw new InputError({
    message: `the vocabulary has ${size} labels, and the net has ${wanted}.`,
  });
}

/** Gives no description where the config names neither features nor a vocabulary. */
export function describeData(net: Net): { description?: DataDescription; notices: Problem[] } {
  const { file, settings } = net.config;
  const files = new ConfigFiles(file);
  const target = net.search?.target ?? String(settings.get("target") ?? "classes");
  const outputs = outputsOf(net, target);
  const streams = [
    ...datasetsOf(net).flatMap((dataset) => [...streamsOf(dataset, files)]),
    ...declaredStreams(settings.get("extern_data"), files),
  ];
  const keys = new Set([
    ...net.inputs.keys(),
    target,
    ...Object.values(outputs).map((o) => o.target),
  ]);
  const vocabularies = new Map<string, VocabularySpec>();
  const failures = new Map<string, Problem>();
  let audio: DataSetup["audio"];
  let textInput: string | undefined;
  let delayed: NonNullable<DataSetup["text"]>["delayed"];
  const take = (key: string, stream: Stream): void => {
    if (stream.kind === "audio") {
      // Another dataset's features would be other features.
      if (!failures.has(key))
        audio ??= { input: key, options: checkedAudio(net, key, stream.options()) };
    } else if (typeof stream.role === "object") {
      const spoken = textInput === undefined ? undefined : vocabularies.get(textInput);
      if (spoken) delayed ??= { input: key, start: indexOfLabel(spoken, stream.role.delayedBy) };
    } else {
      if (stream.role) textInput ??= key;
      if (!vocabularies.has(key))
        vocabularies.set(key, checkedVocabulary(net, key, stream.vocabulary()));
      failures.delete(key);
    }
  };
  const isWanted = ([key, stream]: (typeof streams)[number]): boolean =>
    stream.kind === "audio" ? net.inputs.has(key) : keys.has(key) || stream.role === "text";
  const wanted = streams.filter(isWanted);
  if (wanted.length === 0) return { notices: [] };
  for (const [key, stream] of wanted) {
    try {
      take(key, stream);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      if (!failures.has(key)) failures.set(key, error.problems[0]);
    }
  }
  const reasonOf = ({ position, message }: Problem): string =>
    position ? `${quote(position.file)}: ${message}` : message;
  const description = {
    format: dataFormat.name,
    version: dataFormat.version,
    target,
    searchOutputs: [settings.get("search_output_layer") ?? []].flat().map(String),
    outputs,
    lacking: Object.fromEntries(
      [...failures].map(([key, problem]) => [
        key,
        `${reasonOf(problem)} ${problem.hint ?? ""}`.trim(),
      ]),
    ),
    audio,
    text: textInput === undefined ? undefined : { input: textInput, delayed },
    vocabularies: Object.fromEntries(vocabularies),
  };
  const notices = [...failures].map(([key, problem]) => ({
    position: { file },
    message: `\`migrate run\` will know ${quote(key)} only as numbers: ${reasonOf(problem)}`,
    hint: problem.hint,
  }));
  return { description, notices };
}
