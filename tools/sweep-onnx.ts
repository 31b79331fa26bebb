// The ONNX part of a sweep: exports a model, and has onnx.checker look at each file.
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { openModel } from "../src/commands/open-model";
import { exportOnnx } from "../src/export/onnx";
import { pathWithSuffix, writeOnnxFiles } from "../src/export/onnx/file";
import { pathOfGraph, readDescription } from "../src/export/onnx/running/files";
import { OnnxGraphs } from "../src/export/onnx/running/graphs";
import { openSession } from "../src/export/onnx/runtime";
import { checkGraphs } from "../src/export/onnx/steps/check";
import type { Net } from "../src/legacy/net";
import { formatProblem } from "../src/support/problems";
import type { Check } from "../src/verify/checks/checks";
import { recordingChecks } from "../src/verify/checks/recording-checks";
import { readRecording } from "../src/verify/referee/recording";
import { ModelWeights } from "../src/verify/sides/model-weights";
import type { NewSide } from "../src/verify/sides/new-side";
import { recordedTrials } from "../src/verify/trials/recorded-trials";
import { seededWeights } from "../src/verify/trials/seeded-weights";
import { returnnPython } from "../test/support/environment";

export interface Exported {
  readonly files: readonly string[];
  /** Why it has no step graph. */
  readonly notice?: string;
  readonly difference?: string;
}

async function checkAsExportDoes(model: NewSide, file: string): Promise<string | undefined> {
  const graphs = new OnnxGraphs(file, readDescription(file), (graph) =>
    openSession(pathOfGraph(file, graph)),
  );
  const { difference, inconclusive } = await checkGraphs(model, graphs).finally(() =>
    graphs.release(),
  );
  return difference ?? inconclusive;
}

/** With the recording's weights, or else seeded ones. With `checks`, the files are held against the model. */
export async function exportModel(
  net: Net,
  model: string,
  reference?: string,
  checks = false,
): Promise<Exported> {
  const { runner, map } = await openModel(net, { model });
  try {
    const [trial] = reference ? recordedTrials(net, readRecording(reference), reference) : [];
    await new ModelWeights(net, runner, map).give(trial?.weights ?? seededWeights(net, 1));
    const { files, notices } = exportOnnx(runner as NewSide);
    const path = model.replace(/\.ts$/, ".onnx");
    writeOnnxFiles(path, files);
    return {
      files: files.map(({ suffix }) => pathWithSuffix(path, suffix)),
      notice: notices.map(formatProblem).at(0),
      difference: checks ? await checkAsExportDoes(runner as NewSide, path) : undefined,
    };
  } finally {
    await runner.dispose();
  }
}

let checker: ChildProcessWithoutNullStreams | undefined;
let answers: AsyncIterator<string> | undefined;

/** The first complaint of onnx.checker. */
export async function checkerFault(files: readonly string[]): Promise<string | undefined> {
  if (!returnnPython) throw new Error("onnx.checker needs MIGRATE_RETURNN_PYTHON");
  checker ??= spawn(returnnPython, [join(__dirname, "check-onnx.py")]);
  answers ??= createInterface(checker.stdout)[Symbol.asyncIterator]();
  checker.stdin.write(`${JSON.stringify(files)}\n`);
  const { value, done } = await answers.next();
  return done ? "its process has ended" : (JSON.parse(value) ?? undefined);
}

/** Holds the files against the recording alone, which spares running the old graph. Gives none where that is needed. */
export async function recordedChecks(net: Net, model: string, reference: string): Promise<Check[]> {
  const { runner, map } = await openModel(net, { model, reference });
  const recording = readRecording(reference);
  const trials = recordedTrials(net, recording, reference);
  // Only the old graph knows the statistics that an old batch norm stores between two cases.
  if (trials.some(({ onUpdate }) => onUpdate)) return [];
  const weights = new ModelWeights(net, runner, map);
  const checks: Check[] = [];
  let isOwn = true;
  try {
    for (const trial of trials) {
      isOwn &&= trial.weights === trials[0].weights;
      if (trial.search) await runner.dispose();
      if (!isOwn) await weights.give(trial.weights);
      const outcome = await runner.run(net, trial, map);
      checks.push(...recordingChecks(net, recording, trial, outcome, "model"));
    }
  } finally {
    await runner.dispose();
  }
  return checks.filter(({ subject }) => subject !== "loss");
}
