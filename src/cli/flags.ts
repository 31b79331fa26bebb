// The flags that several commands share.
import type { Options } from "yargs";

/** yargs takes a flag's type from what `coerce` returns. */
type Flag<T> = {
  readonly describe: string;
  readonly type: "string";
  readonly requiresArg: true;
  readonly coerce: (given: string[]) => T;
};

/** Where a flag is repeated and takes one value, the last counts. */
function last(given: string | string[]): string {
  return [given].flat().at(-1) as string;
}

export function text(describe: string): Flag<string> {
  return { type: "string", requiresArg: true, describe, coerce: last };
}

export function toggle(describe: string): { type: "boolean"; describe: string } {
  return { type: "boolean", describe };
}

export function number(
  name: string,
  describe: string,
  needs: string,
  isValid: (value: number) => boolean,
): Flag<number> {
  const coerce = (given: string | string[]): number => {
    const value = Number(last(given));
    if (last(given) === "" || !isValid(value)) throw new Error(`--${name} needs ${needs}`);
    return value;
  };
  return { type: "string", requiresArg: true, describe, coerce };
}

export function countFromOne(name: string, describe: string): Flag<number> {
  return number(
    name,
    describe,
    "a whole number from 1",
    (value) => Number.isInteger(value) && value > 0,
  );
}

function list(describe: string): Flag<string[]> & { array: true } {
  return { ...text(describe), array: true, coerce: (given: string[]) => given };
}

function pairs(name: string, example: string, describe: string): Flag<Record<string, string>> {
  const coerce = (given: string[]): Record<string, string> =>
    Object.fromEntries(
      given.map((pair) => {
        const [, key, value] = /^([^=]+)=(.+)$/s.exec(pair) ?? [];
        if (key === undefined)
          throw new Error(`--${name} needs a form such as ${example}, not "${pair}"`);
        return [key, value];
      }),
    );
  return { ...list(describe), coerce };
}

function oneOf<const T extends string>(
  choices: readonly T[],
  describe: string,
): Flag<T> & Pick<Options, "choices"> {
  return { ...text(describe), choices, coerce: (given) => last(given) as T };
}

export function output(describe: string): Flag<string> & { alias: "o" } {
  return { ...text(describe), alias: "o" };
}

export const forceFlag = toggle(
  "overwrite a file that was edited, or that this command did not write",
);

export function checkpointFlag(describe: string): Flag<string> {
  const coerce = (given: string | string[]): string => {
    if (new Set([given].flat()).size === 1) return last(given);
    throw new Error(
      "--checkpoint is given twice, but names only the main one. Others come from the config's preload_from_files, which --set can give",
    );
  };
  return { ...text(describe), coerce };
}

export const relocateFlag = pairs(
  "relocate",
  "/cluster/exp=./exp",
  "where the config's checkpoints are now: OLD_FOLDER=NEW_FOLDER, or KEY=PATH as in load=model.080",
);

export const migrateFlags = {
  output: output(
    "the model file to write, .ts or .py; its map file goes beside it (default: print TypeScript)",
  ),
  verify: toggle("then check that the model computes the same as the net dict"),
  check: toggle("write nothing; exit 1 with a diff if the model would change"),
  force: forceFlag,
  checkpoint: checkpointFlag(
    "the TensorFlow checkpoint to convert (default: those that the config loads)",
  ),
  relocate: relocateFlag,
  weights: text("write the checkpoint's weights to this .safetensors file"),
  "rnn-config": text("with -o model.py: write a config for rnn.py on PyTorch to this file"),
  "weights-only": toggle("only convert the weights; keep the model at -o, which may be edited"),
} satisfies Record<string, Options>;

export const configFlags = {
  task: text(
    "the task to read the config for, as rnn.py's ++task (default: the config's, or train)",
  ),
  set: pairs(
    "set",
    "load_epoch=80",
    "override a config value: KEY=VALUE, as rnn.py's ++KEY VALUE; may be repeated",
  ),
  epoch: countFromOne(
    "epoch",
    "the epoch whose net and checkpoint to take (default: the one that the config loads, or the last)",
  ),
  python: text("the Python that reads configs, and runs RETURNN and .py models (default: python3)"),
} satisfies Record<string, Options>;

export const netFlags = {
  data: pairs(
    "data",
    "data=40",
    "an input's size, if there is no extern_data: KEY=40, or KEY=sparse:1030 for labels",
  ),
  bind: pairs(
    "bind",
    "transform=identity",
    "supply a function or layer class that the net names: NAME=./file.ts or NAME=identity",
  ),
  ...configFlags,
  "trained-on": oneOf(
    ["gpu", "cpu"],
    "where the checkpoint was trained; you are asked for it if the weights' layout depends on that",
  ),
} satisfies Record<string, Options>;

export const wrapFlags = {
  wrap: list(
    "do not translate the layers that match this glob; run their dicts through nn.makeLayer",
  ),
  partial: toggle("wrap the layers that cannot be translated, instead of stopping"),
} satisfies Record<string, Options>;

export const deviceFlag = oneOf(
  ["auto", "gpu", "webgpu", "cpu", "wasm"],
  "where to compute; auto takes a GPU if there is one, and gpu insists (default: auto)",
);

export const runFlags = {
  weights: text("the model's .safetensors file"),
  input: {
    ...text("the data: wav, flac, ogg, a folder of audio, OggZip, HDF, npz, or lines of text"),
    demandOption: true,
  },
  output: output("the .txt, .py, .hdf or .npz file to write (default: print the text)"),
  force: forceFlag,
  search: toggle(
    "decode with beam search; --no-search scores the targets (default: search if text is written or there are no targets)",
  ),
  "beam-size": countFromOne("beam-size", "the beam size of the search (default: the model's)"),
  "batch-size": countFromOne(
    "batch-size",
    "pad sequences into batches of this many frames, even if the padding changes the results",
  ),
  outputs: {
    ...text("which of the model's outputs to write, separated by commas"),
    coerce: (given: string[]): string[] => [...new Set(last(given).split(/\s*,\s*/))],
  },
  references: text(
    "a text file with one reference per sequence, for the word error rate or perplexity",
  ),
  jobs: countFromOne(
    "jobs",
    "how many processes to use (default: as many as cores and memory allow)",
  ),
  device: deviceFlag,
} satisfies Record<string, Options>;

export const seedFlag = number(
  "seed",
  "the seed of the random weights and inputs (default: 1)",
  "a whole number",
  Number.isSafeInteger,
);

export const verifyFlags = {
  reference: text(
    "also compare with RETURNN's results, as `migrate record` saved them in this file",
  ),
  against: oneOf(
    ["returnn"],
    "also run the net in the RETURNN that --python has installed, and compare with that",
  ),
  input: text("compare on this data, of any kind that `run` reads (default: random inputs)"),
  gradients: toggle("also compare a training step: gradients, dropout, L2 and initialisers"),
  thorough: toggle("also run the long and slow test batches that are skipped to save time"),
  device: deviceFlag,
  seed: seedFlag,
  tolerance: number(
    "tolerance",
    "the largest relative error that counts as equal (default: 1e-4)",
    "a number above 0 and below 1",
    (value) => value > 0 && value < 1,
  ),
  report: list("write a .json, .xml (JUnit) or .html report; may be repeated"),
  github: {
    ...toggle("print differences as annotations for GitHub Actions"),
    default: process.env.GITHUB_ACTIONS === "true",
    defaultDescription: "on in GitHub Actions",
  },
} satisfies Record<string, Options>;
