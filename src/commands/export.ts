import { basename, extname } from "node:path";
import { initBackend } from "../backend";
import { exportModel } from "../export";
import { pythonString } from "../export/python";
import { DraftFile } from "../support/files";
import { InputError } from "../support/problems";
import { ModelFile } from "../verify/sides/model-file";
import { writeCheckpoint } from "../weights/checkpoint-writer";
import { shardPath } from "../weights/tensorflow/bundle";
import { refuseOverlap } from "./output-files";
import { print, printProblems, showProgress } from "./terminal";

export interface ExportFlags {
  readonly output?: string;
  readonly weights?: string;
}

export async function exportCommand(path: string, { output, weights }: ExportFlags): Promise<void> {
  if (weights !== undefined && output === undefined) {
    throw new InputError({
      message: "--weights needs -o: the checkpoint is written beside the config.",
    });
  }
  const stem = output?.slice(0, output.length - extname(output).length);
  const prefix = weights === undefined ? undefined : `${stem}.ckpt`;
  refuseOverlap(
    [output, prefix && `${prefix}.index`, prefix && shardPath(prefix, 0, 1)],
    [path, weights],
  );
  await initBackend("cpu");
  const model = new ModelFile(path);
  if (weights !== undefined) model.loadWeights(weights);
  showProgress("tracing the model");
  const exported = exportModel(model);
  if (!prefix && exported.lostInitializers.length > 0)
    throw new InputError(exported.lostInitializers);
  printProblems("notice", [...exported.notices, ...exported.lostInitializers]);

  const config = exported.print([
    `The model of ${pythonString(basename(path))}, written by migrate export. Add datasets and an optimizer.`,
    ...(prefix
      ? [
          `Its weights are in the checkpoint ${pythonString(basename(prefix))}. Give the path of that as`,
          "`load` to search or score, and as `import_model_train_epoch1` to train on.",
        ]
      : []),
  ]);
  if (output === undefined) return print(config);
  const draft = new DraftFile(output);
  try {
    draft.write(Buffer.from(config));
    if (prefix) await writeCheckpoint(prefix, exported.variables);
    draft.commit();
  } finally {
    draft.discard();
  }
  print(`wrote ${output}: ${exported.layerCount} layers\n`);
  if (!prefix) return;
  print(
    `wrote the checkpoint ${prefix}: ${exported.variables.length} variables\n` +
      `  to search or score, set load = ${pythonString(prefix)}\n` +
      `  to train on, set import_model_train_epoch1 = ${pythonString(prefix)}\n`,
  );
}
