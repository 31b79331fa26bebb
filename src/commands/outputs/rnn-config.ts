// The config for rnn.py that `--rnn-config` asks for.
import { engineKeys } from "../../export/torch-config/settings";
import type { Net } from "../../legacy/net";
import { readTextIfPresent } from "../../support/files";
import { InputError, type Problem } from "../../support/problems";
import type { MigrateOptions } from "../options";
import { refuseLoss } from "./guard";
import { kinds } from "./kinds";

export interface RnnConfigPlan {
  readonly files: readonly [string, string][];
  readonly notices: readonly Problem[];
}

/** The options for reading a net, such that it keeps what the new config takes over. */
export function readingFor<Options extends MigrateOptions>(options: Options): Options {
  return options.rnnConfig === undefined ? options : { ...options, engineKeys };
}

/** A config is there to be edited, so any other than the one that would be written is kept. */
export async function planRnnConfig(
  net: Net,
  { rnnConfig: config, output: model, weights, force, check }: MigrateOptions,
): Promise<RnnConfigPlan | undefined> {
  if (config === undefined) return undefined;
  if (!model?.endsWith(".py")) {
    const hint = "For a model in TypeScript, `migrate export` writes a config.";
    throw new InputError({ message: "--rnn-config needs a model in Python: -o model.py.", hint });
  }
  const { torchConfig } = await import("../../export/torch-config/index.js");
  const { text, notices } = torchConfig(net, { config, model, weights });
  const objection = (file: string): string | undefined =>
    readTextIfPresent(file) === text
      ? undefined
      : "this file is not the config that would be written";
  if (!force && !check) refuseLoss({ file: config, kind: kinds.config, objection });
  return { files: [[config, text]], notices };
}
