// The graphs beside model.onnx, for a decoder to drive.
import type * as nn from "../../../nn";
import { formatProblem, InputError, type Problem } from "../../../support/problems";
import { userCodeError } from "../../../verify/sides/compile";
import type { ModelFile } from "../../../verify/sides/model-file";
import { problemOf } from "../../refusal-place";
import { Refusal } from "../../trace/refusal";
import { type Description, type PieceSpec, suffixes } from "../description";
import type { OnnxFile } from "../file";
import { traceModels } from "../tracing";
import {
  inLoop,
  isLanguageModel,
  labelByLabel,
  labelInput,
  pieceByPiece,
  pieceGraph,
  type Stepwise,
} from "./piece-graphs";
import { searchGraphs } from "./search-graphs";

/** What the export of the graph for scoring has found. */
export interface Scoring {
  /** The keys of the inputs that it reads. */
  readonly inputs: readonly string[];
  /** The name of the result that holds state for the next batch. */
  readonly state?: string;
  /** As `--outputs` gives them. */
  readonly picked?: readonly string[];
}

export interface StepFiles {
  readonly files: readonly OnnxFile[];
  readonly description: Pick<Description, "search" | "languageModel" | "stream" | "noStep">;
  readonly notices: readonly Problem[];
}

const none: StepFiles = { files: [], description: {}, notices: [] };

function searchFiles(source: ModelFile, { picked }: Scoring): StepFiles {
  const names = [suffixes.encoder, suffixes.step, suffixes.result];
  const files = traceModels(source, { mode: "search" }, (trace, writer) => {
    const { models = [], spec } = searchGraphs(trace, writer, picked) ?? {};
    return models.map((model, at) => ({ suffix: names[at], model, spec }));
  });
  return { ...none, files, description: { search: files.at(0)?.spec } };
}

function pieceFiles(source: ModelFile, { inputs, state, picked }: Scoring): StepFiles {
  const { model } = source;
  const traced = (
    stepwise: Stepwise,
    externData: nn.ExternData,
    outputs?: readonly string[],
  ): readonly (OnnxFile & { spec: PieceSpec })[] =>
    traceModels(
      source,
      { mode: "scoring", forward: inLoop(stepwise), externData },
      (trace, writer) => [{ suffix: suffixes.step, ...pieceGraph(trace, writer, outputs) }],
    );
  if (state !== undefined) {
    const files = traced(pieceByPiece(model, state), source.externData, picked);
    return { ...none, files, description: { stream: { name: state, ...files[0].spec } } };
  }
  if (!isLanguageModel(model) || inputs.length !== 1) return none;
  const files = traced(labelByLabel(model), labelInput(source.externData[inputs[0]]));
  return { ...none, files, description: { languageModel: { input: inputs[0], ...files[0].spec } } };
}

/** A model whose steps cannot be exported still scores, so that is a notice and no error. */
export function stepFiles(source: ModelFile, scoring: Scoring): StepFiles {
  try {
    return source.defaultSearch ? searchFiles(source, scoring) : pieceFiles(source, scoring);
  } catch (error) {
    const thrown =
      error instanceof Refusal
        ? new InputError(problemOf(error, source.file))
        : userCodeError(error, source.file, "the model threw");
    if (!(thrown instanceof InputError)) throw thrown;
    const [cause] = thrown.problems;
    const lost = source.defaultSearch
      ? "The file scores given targets, and cannot search."
      : "No step graph is written.";
    const notice = { ...cause, hint: [cause.hint, lost].filter(Boolean).join(" ") };
    return {
      ...none,
      description: { noStep: formatProblem({ message: cause.message, layer: cause.layer }) },
      notices: [notice],
    };
  }
}
