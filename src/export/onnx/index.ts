// A model as ONNX files.
import { InputError, type Problem, quote } from "../../support/problems";
import type { ModelFile } from "../../verify/sides/model-file";
import { refusing } from "../refusal-place";
import type { Trace } from "../trace/calls";
import type { OnnxFile } from "./file";
import { declareInputs, outputTerminals } from "./interface";
import type { OnnxModel, Terminal } from "./model";
import { traceModels } from "./tracing";
import type { Writer } from "./writer";

export interface OnnxOptions {
  /** In this order. By default, all. */
  readonly outputs?: readonly string[];
  readonly metadata?: Readonly<Record<string, string>>;
}

export interface OnnxExport {
  readonly files: readonly OnnxFile[];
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

function writeScoring(file: string, options: OnnxOptions, trace: Trace, writer: Writer): OnnxModel {
  const inputs = declareInputs(writer, trace);
  writer.write(trace.calls);
  const outputs = chosenNames(file, trace, options.outputs).flatMap((name) =>
    outputTerminals(writer, name, writer.valueOf(trace.outputs.get(name)!)),
  );
  refuseNamesakes(file, [...inputs, ...outputs]);
  return { inputs, outputs, metadata: options.metadata ?? {} };
}

export function exportOnnx(source: ModelFile, options: OnnxOptions = {}): OnnxExport {
  return refusing(source.file, () => {
    const files = traceModels(source, { mode: "scoring" }, (trace, writer) => [
      { suffix: "", model: writeScoring(source.file, options, trace, writer) },
    ]);
    return { files, notices: [] };
  });
}
