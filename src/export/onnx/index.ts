// A model as ONNX files.
import { InputError, type Problem, quote } from "../../support/problems";
import type { ModelFile } from "../../verify/sides/model-file";
import { refusing } from "../refusal-place";
import type { Trace } from "../trace/calls";
import { type Description, descriptionKey, descriptionVersion } from "./description";
import type { OnnxFile } from "./file";
import { declareInputs } from "./interface";
import { cut, type OnnxModel, type Terminal } from "./model";
import { neededPorts } from "./needed";
import { stepFiles } from "./steps";
import { describeExternData, describeOutput } from "./steps/describe";
import { traceModels } from "./tracing";
import type { Writer } from "./writer";

export interface OnnxOptions {
  /** In this order. By default, all. */
  readonly outputs?: readonly string[];
  /** False if the model has its first values. */
  readonly hasWeights?: boolean;
  readonly metadata?: Readonly<Record<string, string>>;
}

export interface OnnxExport {
  readonly files: readonly OnnxFile[];
  readonly description: Description;
  readonly notices: readonly Problem[];
}

function chosenNames(file: string, trace: Trace, wanted?: readonly string[]): readonly string[] {
  const [position, all] = [{ file }, [...trace.outputs.keys()]];
  if (all.length === 0) throw new InputError({ position, message: "the model returns no tensor." });
  const unknown = wanted?.find((name) => !all.includes(name));
  if (unknown === undefined) return wanted ?? all;
  throw new InputError({
    position,
    message: `the model has no output ${quote(unknown)}, only ${all.map(quote).join(", ")}.`,
    hint: "For another layer, add it to what the model's `forward` returns.",
  });
}

function refuseNamesakes(file: string, terminals: readonly Terminal[]): void {
  const names = terminals.map(({ name }) => name);
  const twice = names.find((name, at) => names.indexOf(name) < at);
  if (twice === undefined) return;
  throw new InputError({
    position: { file },
    message: `two inputs or outputs of the ONNX file would be named ${quote(twice)}.`,
    hint: "Give the output another name in what `forward` returns, or leave it out with --outputs.",
  });
}

interface Scored extends Pick<Description, "outputs" | "unpicked"> {
  readonly model: OnnxModel;
  readonly state?: string;
}

function writeScoring(file: string, options: OnnxOptions, trace: Trace, writer: Writer): Scored {
  const inputs = declareInputs(writer, trace);
  writer.write(trace.calls);
  const names = chosenNames(file, trace, options.outputs);
  const described = names.map((name) => describeOutput(writer, name, trace.outputs.get(name)!));
  const outputs = described.flatMap(({ terminals }) => terminals);
  const needed = neededPorts(outputs.map(({ port }) => port));
  refuseNamesakes(file, [...inputs.filter(({ port }) => needed.has(port)), ...outputs]);
  return {
    model: { inputs, outputs, metadata: {} },
    outputs: Object.fromEntries(names.map((name, at) => [name, described[at].spec])),
    unpicked: [...trace.outputs.keys()].filter((name) => !names.includes(name)),
    state: trace.states.at(0),
  };
}

export function exportOnnx(source: ModelFile, options: OnnxOptions = {}): OnnxExport {
  return refusing(source.file, () => {
    const [{ model, outputs, unpicked, state }] = traceModels(
      source,
      { mode: "scoring" },
      (trace, writer) => [writeScoring(source.file, options, trace, writer)],
    );
    const read = cut(model).inputs.map(({ name }) => name);
    const inputs = Object.keys(source.externData).filter((key) => read.includes(key));
    const steps = stepFiles(source, { inputs, state, picked: options.outputs });
    const description: Description = {
      version: descriptionVersion,
      hasWeights: options.hasWeights ?? true,
      inputs: describeExternData(source.externData),
      ...{ outputs, unpicked, ...steps.description },
      parameters: [...source.parameterShapes().keys()],
    };
    const metadata = { [descriptionKey]: JSON.stringify(description), ...options.metadata };
    const files = [{ suffix: "", model: { ...model, metadata } }, ...steps.files];
    return { files, description, notices: steps.notices };
  });
}
