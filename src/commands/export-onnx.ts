// `migrate export model.ts -o model.onnx`.
import { existsSync } from "node:fs";
import { initBackend } from "../backend";
import { dataFilePath, dataKey, readDataSetup } from "../data/data-file";
import { exportOnnx, type OnnxExport } from "../export/onnx";
import { checkExport, type CheckResult } from "../export/onnx/check";
import { suffixes } from "../export/onnx/description";
import { opset } from "../export/onnx/encode";
import { Drafts, externalDataPath, type PlannedFile, planFiles, sizeOf } from "../export/onnx/file";
import { allNodes } from "../export/onnx/model";
import { OnnxGraphs } from "../export/onnx/running/graphs";
import { openSession, runtimeHint, whyNoRuntime } from "../export/onnx/runtime";
import { checkStepGraphs } from "../export/onnx/steps/check";
import { readJson } from "../support/files";
import { InputError, type Problem } from "../support/problems";
import { preloadTypeScript } from "../verify/sides/compile";
import { ModelFile } from "../verify/sides/model-file";
import { guardFiles, type Output } from "./outputs/guard";
import { kinds, startOf } from "./outputs/kinds";
import { print, printProblems, showProgress } from "./terminal";

export interface OnnxFlags {
  readonly output: string;
  readonly weights?: string;
  readonly outputs?: readonly string[];
  readonly check?: boolean;
  readonly force?: boolean;
}

/** The vocabularies and feature settings of the data file beside the model. */
function dataMetadata(model: string): Record<string, string> {
  const file = dataFilePath(model);
  if (!existsSync(file)) return {};
  const json = readJson(file);
  readDataSetup(json, file);
  return { [dataKey]: JSON.stringify(json) };
}

/** External data has no header, so it counts as ours if the model beside it is. */
function outputsOf(files: readonly PlannedFile[]): Output[] {
  return files.flatMap(({ path, external }): Output[] => {
    const isOurs = (): boolean => existsSync(path) && kinds.onnx.recognises(startOf(path));
    const objection = (): string | undefined =>
      isOurs() ? undefined : "this file exists and holds no weights that this command wrote";
    const data = { file: externalDataPath(path), kind: kinds.onnxData, objection };
    return [{ file: path, kind: kinds.onnx }, ...(external ? [data] : [])];
  });
}

function describeFile(file: PlannedFile): string {
  const { path, graph, external } = file;
  const megabytes = (bytes: number): string => `${Number((bytes / 1e6).toPrecision(3))} MB`;
  const list = (values: typeof graph.inputs): string =>
    values.map(({ name, shape = [] }) => `${name} [${shape.join(", ")}]`).join(", ") || "none";
  return [
    `wrote ${path}: ${allNodes(graph).length} nodes of opset ${opset}, ${megabytes(sizeOf(file.pieces()))}`,
    ...(graph.inputs.length + graph.outputs.length > 12
      ? []
      : [`  in:  ${list(graph.inputs)}`, `  out: ${list(graph.outputs)}`]),
    ...(external
      ? [`wrote its weights to ${externalDataPath(path)}: ${megabytes(sizeOf(external))}`]
      : []),
    "",
  ].join("\n");
}

async function check(
  model: ModelFile,
  { files: graphFiles, description }: OnnxExport,
  files: readonly PlannedFile[],
  drafts: Drafts,
): Promise<CheckResult> {
  const unchecked = (inconclusive: string): CheckResult => ({ agreed: [], error: 0, inconclusive });
  const lack = whyNoRuntime();
  if (lack) return unchecked(`${lack}. ${runtimeHint}`);
  if (files.some(({ graph }) => allNodes(graph).some(({ op }) => op.startsWith("Random"))))
    return unchecked("the model draws random numbers");
  showProgress("checking the file");
  const graphs = new OnnxGraphs(files[0].path, description, (graph) => {
    const file = files[graphFiles.findIndex(({ suffix }) => suffix === suffixes[graph])];
    return openSession(drafts.loadablePath(file), { device: "cpu" });
  });
  try {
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
  } finally {
    await graphs.release();
  }
}

function refusal(file: string, cause: string): InputError {
  return new InputError({
    position: { file },
    message: `its ONNX graph fails the check, so nothing is written: ${cause}`,
    hint: "Does JavaScript in the model read a dynamic size? --no-check writes the file as it is.",
  });
}

async function writeExport(path: string, flags: OnnxFlags): Promise<void> {
  const { output, weights, force } = flags;
  await initBackend("cpu");
  await preloadTypeScript(path);
  const model = new ModelFile(path);
  const notices: Problem[] = [...model.notices];
  if (weights !== undefined) model.loadWeights(weights);
  else if (model.parameterShapes().size > 0)
    notices.push({
      position: { file: output },
      message: "without --weights, it has untrained weights.",
    });
  showProgress("tracing the model");
  const exported = exportOnnx(model, {
    outputs: flags.outputs,
    hasWeights: weights !== undefined,
    metadata: dataMetadata(path),
  });
  const files = planFiles(output, exported.files);
  const checked = await guardFiles(
    { outputs: outputsOf(files), inputs: [{ model: path, weights }], force },
    async () => {
      const drafts = new Drafts();
      try {
        showProgress("writing");
        files.forEach((file) => drafts.write(file));
        const result =
          flags.check === false
            ? undefined
            : await check(model, exported, files, drafts).catch((error) => {
                if (!(error instanceof InputError)) throw error;
                throw refusal(path, error.problems[0].message);
              });
        if (result?.difference) throw refusal(path, `${result.difference}.`);
        drafts.commit();
        return result;
      } finally {
        drafts.discard();
      }
    },
  );
  if (checked?.inconclusive) {
    const how = checked.agreed.length > 0 ? "checked only in part" : "not checked";
    notices.push({
      position: { file: output },
      message: `it was ${how} against the model, since ${checked.inconclusive}.`,
    });
  }
  printProblems("notice", [...notices, ...exported.notices]);
  print(files.map(describeFile).join(""));
  if (!checked?.agreed.length) return;
  const batches = checked.agreed.map((lengths) => `[${lengths.join(", ")}]`).join(" and ");
  print(
    `ONNX Runtime agrees with the model within ${checked.error.toExponential(0)}, on sequences of the lengths ${batches}\n`,
  );
}

export async function exportOnnxCommand(path: string, flags: OnnxFlags): Promise<void> {
  const { output, weights, force } = flags;
  const outputs = [{ file: output, kind: kinds.onnx }];
  await guardFiles({ outputs, inputs: [{ model: path, weights }], force }, () =>
    writeExport(path, flags),
  );
}
