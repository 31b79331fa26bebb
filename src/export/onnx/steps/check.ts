// Holds the step graphs against their model. Each kind is dressed up as one graph, for the usual check.
import * as nn from "../../../nn";
import type { Candidates, Survivors } from "../../../nn/search/pruning";
import type { ModelFile } from "../../../verify/sides/model-file";
import type { HostArray } from "../../../weights/host-array";
import { checkExport, type CheckResult } from "../check";
import type { PieceSpec, SearchSpec } from "../description";
import type { OnnxGraphs, Outputs } from "../running/graphs";
import type { Arrays } from "../running/search";
import {
  isLanguageModel,
  labelByLabel,
  labelInput,
  pieceByPiece,
  type Stepwise,
  tensorsAmong,
} from "./piece-graphs";

const batches = [[19, 43, 26, 31]];
const [beamSize, maxSteps, endingStep] = [4, 6, 2];
const distributions = "the log probabilities of all steps";

function arraysOf(outputs: Outputs): Map<string, HostArray> {
  return new Map(
    [...outputs].flatMap(([name, { array, axes }]) => {
      const lengths = axes.find((axis) => axis.lengths)?.lengths;
      return [[name, array] as const, ...(lengths ? [[`${name}_lengths`, lengths] as const] : [])];
    }),
  );
}

/** Every search of a batch makes the choices of the first, so that a near tie cannot part them. */
class Replay {
  readonly #choices = new Map<string, Survivors>();
  #seen: Float32Array[] = [];

  search(batch: string): nn.SearchFunc {
    this.#seen = [];
    const search = (candidates: Candidates): Survivors => {
      const key = `${batch} ${candidates.step}`;
      this.#seen.push(candidates.logProbs.slice());
      if (!this.#choices.has(key)) this.#choices.set(key, this.#choose(candidates));
      return { ...(this.#choices.get(key) as Survivors) };
    };
    return Object.assign(search, { maxSteps });
  }

  /** Those of the latest search. */
  get logProbs(): Float32Array {
    const bytes = Buffer.concat(this.#seen.map(({ buffer }) => new Uint8Array(buffer)));
    return new Float32Array(Uint8Array.from(bytes).buffer);
  }

  /** Random inputs seldom end a hypothesis, so the best one is made to take label 0. */
  #choose(candidates: Candidates): Survivors {
    const { step, logProbs, settings } = candidates;
    const search = nn.beamSearch(settings.keepBeams ? {} : { beamSize });
    return search(
      step === endingStep ? { ...candidates, logProbs: logProbs.with(0, 0) } : candidates,
    );
  }
}

async function checkSearch(
  source: ModelFile,
  graphs: OnnxGraphs,
  spec: SearchSpec,
): Promise<CheckResult> {
  const replay = new Replay();
  const { inputNames } = await graphs.session("encoder");
  const key = Object.keys(source.externData).find((each) => inputNames.includes(each)) ?? "";
  const sizeOf = (shape: readonly number[] = []): string =>
    String(shape.reduce((a, b) => a * b, 1));
  const forward: ModelFile["model"]["forward"] = (inputs) => {
    const search = replay.search(sizeOf((inputs[key] as nn.Tensor | undefined)?.shape));
    const result = source.model.forward({
      ...inputs,
      ...Object.fromEntries(spec.targets.map((each) => [each, search])),
    });
    const { logProbs } = replay;
    const all = nn.tensor(logProbs, [nn.FeatureDim("all", logProbs.length)]);
    return {
      ...(result instanceof nn.Tensor ? { output: result } : Object(result)),
      [distributions]: all,
    };
  };
  const run = async (feeds: Arrays): Promise<Map<string, HostArray>> => {
    const given = new Map([...feeds].filter(([name]) => !spec.targets.includes(name)));
    const outputs = await graphs.search(given, replay.search(sizeOf(feeds.get(key)?.shape)));
    const values = replay.logProbs;
    return arraysOf(outputs).set(distributions, {
      dtype: "float32",
      shape: [values.length],
      values,
    });
  };
  const outputNames = [distributions, ...Object.keys(spec.outputs)];
  return checkExport(
    { externData: source.externData, forward },
    { inputNames, outputNames, run },
    batches,
  );
}

/** `cut` makes the pieces from the inputs, on either side. The last piece's outputs are compared. */
async function checkPieces(
  graphs: OnnxGraphs,
  spec: PieceSpec,
  stepwise: Stepwise,
  externData: nn.ExternData,
  cut: <T>(inputs: Record<string, T>) => Record<string, T>[],
): Promise<CheckResult> {
  const forward: ModelFile["model"]["forward"] = (inputs) => {
    let [outputs, state] = [{}, stepwise.initial()];
    for (const [index, piece] of cut(inputs).entries())
      [outputs, state] = stepwise.step(piece, state, nn.constant(index, [], { dtype: "int32" }));
    return tensorsAmong(outputs);
  };
  const run = async (feeds: Arrays): Promise<Map<string, HostArray>> => {
    const pieces = cut(Object.fromEntries(feeds)).map((piece) => new Map(Object.entries(piece)));
    return arraysOf((await graphs.runPieces(spec, pieces))[pieces.length - 1]);
  };
  const session = {
    inputNames: Object.keys(externData),
    outputNames: Object.keys(spec.outputs),
    run,
  };
  return checkExport({ externData, forward }, session, batches);
}

/** Undefined if the export has no step graph. */
async function checkStepGraphs(
  source: ModelFile,
  graphs: OnnxGraphs,
): Promise<CheckResult | undefined> {
  const { search, stream, languageModel } = graphs.description;
  if (search) return checkSearch(source, graphs, search);
  if (stream) {
    const stepwise = pieceByPiece(source.model, stream.name);
    return checkPieces(graphs, stream, stepwise, source.externData, (inputs) => [
      inputs,
      inputs,
      inputs,
    ]);
  }
  if (!languageModel || !isLanguageModel(source.model)) return undefined;
  const { label } = labelInput(source.externData[languageModel.input]);
  const labels = { first: label, second: label, third: label, fourth: label };
  return checkPieces(graphs, languageModel, labelByLabel(source.model), labels, (inputs) =>
    Object.values(inputs).map((each) => ({ label: each })),
  );
}

/** The graph for scoring, and then the others. */
export async function checkGraphs(model: ModelFile, graphs: OnnxGraphs): Promise<CheckResult> {
  const forward = model.model.forward.bind(model.model);
  const subject = { externData: model.externData, forward };
  const scored = await checkExport(subject, await graphs.session("main"));
  await graphs.release();
  const stepped = scored.difference ? undefined : await checkStepGraphs(model, graphs);
  if (!stepped) return scored;
  return {
    agreed: scored.agreed,
    error: Math.max(scored.error, stepped.error),
    difference: stepped.difference && `step by step, ${stepped.difference}`,
    inconclusive:
      scored.inconclusive ?? (stepped.inconclusive && `step by step ${stepped.inconclusive}`),
  };
}
