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
  "where the config's checkpoints are now: OLD=NEW, or KEY=PATH as in load=model.080",
);

export const migrateFlags = {
  output: output("write the model here, and its map file beside it (default: print it)"),
  verify: toggle("verify the model too"),
  check: toggle("write nothing; exit 1 with a diff if the model would change"),
  force: forceFlag,
  checkpoint: checkpointFlag("the trained TensorFlow checkpoint (default: the config's)"),
  relocate: relocateFlag,
  weights: text("write the checkpoint's weights to this .safetensors file"),
  "rnn-config": text("with -o model.py: write a config for rnn.py on PyTorch to this file"),
  "weights-only": toggle("convert the weights for the model at -o, and leave it as it is"),
} satisfies Record<string, Options>;

export const configFlags = {
  task: text("as ++task for rnn.py (default: train)"),
  set: pairs("set", "load_epoch=80", "KEY=VALUE, as ++KEY VALUE for rnn.py; may be repeated"),
  epoch: countFromOne("epoch", "for a config whose net changes by epoch (default: the last)"),
  python: text("the Python to use (default: python3)"),
} satisfies Record<string, Options>;

export const netFlags = {
  data: pairs("data", "data=40", "extern data of a bare net dict: KEY=40 or KEY=sparse:1030"),
  bind: pairs(
    "bind",
    "transform=identity",
    "a Python function that the net lacks: NAME=identity or NAME=./file.ts",
  ),
  ...configFlags,
  "trained-on": oneOf(["gpu", "cpu"], "where the weights' meaning depends on it"),
} satisfies Record<string, Options>;

export const wrapFlags = {
  wrap: list("keep the layers that match this glob as nn.makeLayer dicts"),
  partial: toggle("keep the layers that have no mapping as nn.makeLayer dicts"),
} satisfies Record<string, Options>;

export const deviceFlag = oneOf(
  ["auto", "gpu", "webgpu", "cpu", "wasm"],
  "where to compute; gpu fails where there is none (default: auto)",
);

export const runFlags = {
  weights: text("the model's .safetensors file"),
  input: {
    ...text("npz, RETURNN's HDF or OggZip, wav, flac, ogg, a folder of audio, or lines of text"),
    demandOption: true,
  },
  output: output("the .txt, .py, .hdf or .npz file to write (default: print the text)"),
  force: forceFlag,
  search: toggle("decode with beam search (default for text, and for data with no targets)"),
  "beam-size": countFromOne("beam-size", "in place of the model's own"),
  "batch-size": countFromOne(
    "batch-size",
    "the frames of a padded batch, even if they change results",
  ),
  outputs: {
    ...text("the model's outputs to write, as A,B"),
    coerce: (given: string[]): string[] => [...new Set(last(given).split(/\s*,\s*/))],
  },
  references: text("a text file with the right sentence for each sequence"),
  jobs: countFromOne("jobs", "how many processes (default: by cores and memory)"),
  device: deviceFlag,
} satisfies Record<string, Options>;

export const seedFlag = number(
  "seed",
  "of the weights and inputs (default: 1)",
  "a whole number",
  Number.isSafeInteger,
);

export const verifyFlags = {
  reference: text("compare with this recording, on its weights and inputs"),
  against: oneOf(["returnn"], "compare with the RETURNN that --python has installed"),
  input: text("data as for `run`, to use in place of seeded inputs"),
  gradients: toggle("also compare a step of training, and the first values"),
  thorough: toggle("also run the trials that are left out for their cost"),
  device: deviceFlag,
  seed: seedFlag,
  tolerance: number(
    "tolerance",
    "relative (default: 1e-4)",
    "a number above 0 and below 1",
    (value) => value > 0 && value < 1,
  ),
  report: list("write a .json, .xml (JUnit) or .html report; may be repeated"),
  github: {
    ...toggle("print GitHub annotations"),
    default: process.env.GITHUB_ACTIONS === "true",
    defaultDescription: "in GitHub Actions",
  },
} satisfies Record<string, Options>;
