// What a config says around its net: which checkpoints it loads, how it trains, what it asks for.
import { didYouMean, InputError, type Problem, quote } from "../support/problems";
import { configKeys } from "./config-keys";
import { applyOverrides, asText, type Overrides } from "./overrides";
import { Dict, type Setup, type Value } from "./values";

/** Under this key, a frozen net and the evaluator's answer hold the setup. */
export const setupKey = "#setup";
/** Stands in a setup's path for the config's folder, where the path was made from `__file__`. */
export const configFolder = "<config folder>/";

/** The keys by which RETURNN's engine finds and loads checkpoints. */
export const loadingNames = [
  ...["task", "load", "model", "load_epoch", "epoch", "start_epoch", "num_epochs"],
  ...["import_model_train_epoch1", "preload_from_files", "load_ignore_missing_vars"],
];

const trainingSubjects = Object.entries({
  "the optimiser":
    "optimizer(_epsilon)?|n?adam|adamax|adadelta|adagrad|rmsprop|momentum|use_locking",
  "the learning rate":
    "(min_|dynamic_)?learning_rate(s|_control|_control_\\w+|_decay|_growth)?|newbob_\\w+",
  "the treatment of gradients":
    "gradient_(clip\\w*|noise|nan_inf_filter)|global_norm_tag\\w*|maximize_grad_norm|accum_grad_multiple_step",
  pretraining: "pretrain(_\\w+)?",
  chunking: "chunking(_variance)?|min_chunk_size|context_window",
  batching: "batching|batch_size|max_seqs|(max|min)_seq_length|seq_drop|max_pad_size",
});
export const trainingKey = new RegExp(`^(${trainingSubjects.map(([, keys]) => keys).join("|")})$`);

const dictAt = (dict: Dict, key: string): Dict => {
  const value = dict.get(key);
  return value instanceof Dict ? value : new Dict();
};

/** What the evaluator could not have, in words. */
export function whyUnknown(value: Value | undefined): string | undefined {
  return value instanceof Dict && value.has("$unknown") ? String(value.get("$unknown")) : undefined;
}

/** `document` has the overrides already, unless it is frozen. */
export function setupOf(document: Dict, overrides: Overrides): Setup {
  const stored = dictAt(document, setupKey);
  const [training, epoch] = [stored.get("training"), stored.get("epoch")];
  const loading = dictAt(stored, "loading");
  for (const key of loadingNames.filter((name) => document.has(name))) {
    loading.set(key, document.get(key) ?? null);
    const position = document.positionOf(key);
    if (position) loading.keyPositions.set(key, position);
  }
  const frozenWith = [...dictAt(stored, "given")].map(
    ([key, text]) => [key, String(text)] as const,
  );
  return {
    loading,
    asked: dictAt(stored, "asked"),
    given: new Map([...frozenWith, ...overrides]),
    training: Array.isArray(training)
      ? training.map(String)
      : [...document.keys()].filter((key) => trainingKey.test(key) && document.get(key)),
    epoch: typeof epoch === "number" ? epoch : undefined,
  };
}

/** As a frozen net stores it, without the parts that are empty. */
export function storedSetup(setup: Setup | undefined): Dict {
  if (!setup) return new Dict();
  const { loading, asked, given, training, epoch } = setup;
  const parts: [string, Value][] = [
    ["given", new Dict(given)],
    ["asked", asked],
    ["loading", loading],
  ];
  const stored = new Dict(parts.filter(([, part]) => (part as Dict).size > 0));
  if (training.length > 0) stored.set("training", [...training]);
  if (epoch !== undefined) stored.set("epoch", epoch);
  return stored;
}

/** A frozen net cannot be evaluated again, so an override may only choose among checkpoints. */
export function overrideFrozen(document: Dict, overrides: Overrides, file: string): Problem[] {
  const stored = dictAt(document, setupKey);
  const [asked, given] = [dictAt(stored, "asked"), dictAt(stored, "given")];
  for (const [key, text] of overrides) {
    const taken = given.get(key) ?? asked.get(key);
    if (taken !== undefined && asText(taken) === text) continue;
    if (loadingNames.includes(key) && !asked.has(key)) continue;
    throw new InputError({
      position: { file },
      message: `this net was frozen ${taken === undefined || taken === null ? `without ${key}` : `with ${key} = ${asText(taken)}`}, and cannot be evaluated again.`,
      hint: `Freeze the config again with ${flagFor(key, text)}.`,
    });
  }
  const changed = [...overrides].filter(([key]) => loadingNames.includes(key));
  applyOverrides(document, new Map(changed));
  if (!overrides.has("task") || document.has(setupKey)) return [];
  return [
    {
      position: { file },
      message: "this frozen net does not say for which task it is, and --task does not change it",
      hint: "If its config depends on the task, freeze that again with --task.",
    },
  ];
}

const flagFor = (key: string, text: string): string =>
  key === "task" ? `--task ${text}` : `--set ${key}=${text}`;

function shown(value: Value): string {
  if (typeof value === "string") return quote(value);
  return value !== null && typeof value === "object" ? "its default" : asText(value);
}

/** The values that the config asked for and was not given, and the overrides that reach nothing. */
export function overrideNotices(
  { asked, given }: Setup,
  otherKeysInUse: readonly string[],
  file: string,
): Problem[] {
  const open = [...asked].filter(([key]) => !given.has(key));
  const values = open.map(([key, value]) =>
    value === null ? `${key} not set` : `${key} = ${shown(value)}`,
  );
  const flags = new Set(open.map(([key]) => flagFor(key === "task" ? key : "KEY", "VALUE")));
  const taken = open.slice(0, 1).map(([key]) => ({
    position: asked.positionOf(key),
    message: `the config reads values that rnn.py's command line can override; this is its net for ${values.join(", ")}`,
    hint: `Choose others with ${[...flags].join(" and ").replace("--task VALUE", "--task NAME")}.`,
  }));
  const known = [...asked.keys(), ...loadingNames, ...Object.keys(configKeys), ...otherKeysInUse];
  const idle = [...given.keys()].filter((key) => !known.includes(key) && key !== "network");
  return [
    ...taken,
    ...idle.map((key) => ({
      position: { file },
      message: `--set ${key} comes too late for this net: the config does not ask for it, as config.value(${quote(key)}, …) would`,
      hint:
        didYouMean(key, known) ??
        "As in RETURNN, a variable is replaced only once the whole config has run.",
    })),
  ];
}

/** One notice for all that steers RETURNN's training loop. */
export function trainingNotices(setup: Setup | undefined, file: string): Problem[] {
  const parts = trainingSubjects.flatMap(([subject, pattern]) => {
    const keys = setup?.training.filter((key) => new RegExp(`^(${pattern})$`).test(key)) ?? [];
    return keys.length > 0 ? `${subject} (${keys.join(", ")})` : [];
  });
  if (parts.length === 0) return [];
  return [
    {
      position: { file },
      message: `these settings of the training are not carried over: ${parts.join("; ")}`,
      hint: "They matter only if you train the model further. Set them in your training loop.",
    },
  ];
}
