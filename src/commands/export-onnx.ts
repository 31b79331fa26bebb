// `migrate export model.ts -o model.onnx`.
import { existsSync } from "node:fs";
import { initBackend } from "../backend";
import { dataFilePath, dataKey, readDataSetup } from "../data/data-file";
import { exportOnnx, type OnnxExport } from "../export/onnx";
import type { CheckResult } from "../export/onnx/check";
import { suffixes } from "../export/onnx/description";
import { opset } from "../export/onnx/encode";
import {
  Drafts,
  externalDataPath,
  pathWithSuffix,
  type PlannedFile,
  planFiles,
  sizeOf,
} from "../export/onnx/file";
import { allNodes } from "../export/onnx/model";
import { OnnxGraphs } from "../export/onnx/running/graphs";
import { openSession, runtimeHint, whyNoRuntime } from "../export/onnx/runtime";
import { checkGraphs } from "../export/onnx/steps/check";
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
    return await checkGraphs(model, graphs);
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

/** Writes all files or, if they fail the check, none. */
async function writeChecked(
  model: ModelFile,
  exported: OnnxExport,
  files: readonly PlannedFile[],
  isChecked: boolean,
): Promise<CheckResult | undefined> {
  const drafts = new Drafts();
  try {
    showProgress("writing");
    for (const file of files) drafts.write(file);
    const refuseFault = (error: unknown): never => {
      throw error instanceof InputError ? refusal(model.file, error.problems[0].message) : error;
    };
    const result = isChecked
      ? await check(model, exported, files, drafts).catch(refuseFault)
      : undefined;
    if (result?.difference) throw refusal(model.file, `${result.difference}.`);
    drafts.commit();
    return result;
  } finally {
    drafts.discard();
  }
}

/** A decoder might take the graphs of an earlier export for those of this one. */
function leftovers(output: string, files: readonly PlannedFile[]): Problem[] {
  const written = outputsOf(files).map(({ file }) => file);
  return Object.values(suffixes)
    .map((suffix) => pathWithSuffix(output, suffix))
    .flatMap((path) => [path, externalDataPath(path)])
    .filter((file) => !written.includes(file) && existsSync(file))
    .map((file) => ({ position: { file }, message: "this file is no part of the new export." }));
}

async function writeExport(path: string, flags: OnnxFlags): Promise<void> {
  const { output, weights, force } = flags;
  await initBackend("cpu");
  await preloadTypeScript(path);
  const model = new ModelFile(path);
  if (weights !== undefined) model.loadWeights(weights);
  showProgress("tracing the model");
  const hasWeights = weights !== undefined;
  const exported = exportOnnx(model, {
    outputs: flags.outputs,
    hasWeights,
    metadata: dataMetadata(path),
  });
  const files = planFiles(output, exported.files);
  const plan = { outputs: outputsOf(files), inputs: [{ model: path, weights }], force };
  const checked = await guardFiles(plan, () =>
    writeChecked(model, exported, files, flags.check !== false),
  );

  const { agreed = [], error = 0, inconclusive } = checked ?? {};
  const how = agreed.length > 0 ? "checked only in part" : "not checked";
  const messages = [
    !hasWeights &&
      model.parameterShapes().size > 0 &&
      "without --weights, it has untrained weights.",
    inconclusive && `it was ${how} against the model, since ${inconclusive}.`,
  ];
  const own = messages.flatMap((message) =>
    message ? { position: { file: output }, message } : [],
  );
  printProblems("notice", [
    ...model.notices,
    ...own,
    ...exported.notices,
    ...leftovers(output, files),
  ]);
  print(files.map(describeFile).join(""));
  if (agreed.length === 0) return;
  const batches = agreed.map((lengths) => `[${lengths.join(", ")}]`).join(" and ");
  print(
    `ONNX Runtime agrees with the model within ${error.toExponential(0)}, on sequences of the lengths ${batches}\n`,
  );
}

export async function exportOnnxCommand(path: string, flags: OnnxFlags): Promise<void> {
  const { output, weights, force } = flags;
  const outputs = [{ file: output, kind: kinds.onnx }];
  await guardFiles({ outputs, inputs: [{ model: path, weights }], force }, () =>
    writeExport(path, flags),
  );
}
