import { statSync } from "node:fs";
import { basename, extname } from "node:path";
import { initBackend } from "../backend";
import { exportModel } from "../export/returnn";
import { pythonString } from "../export/returnn/python";
import { DraftFile, readTextIfPresent } from "../support/files";
import { InputError } from "../support/problems";
import { preloadTypeScript } from "../verify/sides/compile";
import { ModelFile } from "../verify/sides/model-file";
import { writeCheckpoint } from "../weights/checkpoint-writer";
import { shardPath } from "../weights/tensorflow/bundle";
import { isExportedConfig, objectionToConfig, withChecksumLine } from "./outputs/edits";
import { guardFiles } from "./outputs/guard";
import type { Output } from "./outputs/guard";
import { kinds } from "./outputs/kinds";
import { setupBeside } from "./run/model";
import { print, printProblems, showProgress } from "./terminal";

export interface ExportFlags {
  readonly output?: string;
  readonly weights?: string;
  readonly force?: boolean;
  readonly outputs?: readonly string[];
  readonly check?: boolean;
}

/** A trained checkpoint looks like ours, but has a graph, or no exported config beside it. */
function objectionToCheckpoint(prefix: string, config: string): string | undefined {
  const hasGraph = Boolean(statSync(`${prefix}.meta`, { throwIfNoEntry: false })?.size);
  const isOurs = !hasGraph && isExportedConfig(readTextIfPresent(config) ?? "");
  return isOurs ? undefined : "this file exists and is not a checkpoint that this command wrote";
}

export async function exportCommand(path: string, flags: ExportFlags): Promise<void> {
  const { output, weights, force } = flags;
  if (output !== undefined && /\.onnx$/i.test(output)) {
    const { exportOnnxCommand } = await import("./export-onnx.js");
    return exportOnnxCommand(path, { ...flags, output });
  }
  if (flags.outputs || flags.check !== undefined) {
    const flag = flags.outputs ? "--outputs" : "--no-check";
    throw new InputError({ message: `${flag} is for an ONNX file, as in -o model.onnx.` });
  }
  if (weights !== undefined && output === undefined) {
    throw new InputError({
      message: "--weights needs -o: the checkpoint is written beside the config.",
    });
  }
  const stem = output?.slice(0, output.length - extname(output).length);
  const prefix = weights === undefined ? undefined : `${stem}.ckpt`;
  const outputs: Output[] = [{ file: output, kind: kinds.config, objection: objectionToConfig }];
  if (prefix && output) {
    for (const file of [`${prefix}.index`, `${prefix}.meta`, shardPath(prefix, 0, 1)])
      outputs.push({
        file,
        kind: kinds.checkpoint,
        objection: () => objectionToCheckpoint(prefix, output),
      });
  }
  await guardFiles({ outputs, inputs: [{ model: path, weights }], force }, () =>
    writeExport(path, flags, prefix),
  );
}

async function writeExport(
  path: string,
  { output, weights }: ExportFlags,
  prefix: string | undefined,
): Promise<void> {
  await initBackend("cpu");
  await preloadTypeScript(path);
  const model = new ModelFile(path);
  printProblems("notice", model.notices);
  if (weights !== undefined) model.loadWeights(weights);
  showProgress("tracing the model");
  const exported = exportModel(model, setupBeside(path).searchOutputs);
  if (!prefix && exported.lostInitializers.length > 0)
    throw new InputError(exported.lostInitializers);
  printProblems("notice", [...exported.notices, ...exported.lostInitializers]);

  const comments = [
    `The model of ${pythonString(basename(path))}, written by migrate export. Add datasets and an optimizer.`,
    ...(prefix
      ? [
          `Its weights are in the checkpoint ${pythonString(basename(prefix))}. Give the path of that as`,
          "`load`, with load_epoch = 1, to search or score, and as `import_model_train_epoch1` to train on.",
        ]
      : []),
  ];
  const config = withChecksumLine(exported.print(comments));
  if (output === undefined) return print(config);
  const draft = new DraftFile(output);
  try {
    draft.write(Buffer.from(config));
    if (prefix) await writeCheckpoint(prefix, exported.variables);
    draft.commit();
  } finally {
    draft.discard();
  }
  print(`wrote ${output}: a net dict of ${exported.layerCount} layers\n`);
  if (!prefix) return;
  print(
    `wrote the checkpoint ${prefix}: ${exported.variables.length} variables\n` +
      `  to search or score, set load = ${pythonString(prefix)}; load_epoch = 1\n` +
      `  to train on, set import_model_train_epoch1 = ${pythonString(prefix)}\n`,
  );
}
