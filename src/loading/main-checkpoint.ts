// Which checkpoint RETURNN's engine takes for the net as a whole.
import { basename } from "node:path";
import { whyUnknown } from "../read/setup";
import type { Dict } from "../read/values";
import { InputError, quote } from "../support/problems";
import { filesFrom, isCheckpoint, type Paths, relocationHint, type Written } from "./paths";

export interface MainCheckpoint {
  readonly key: string;
  readonly path: string;
  /** Absent or 0 where a new training starts from it. */
  readonly epoch?: number;
}

/** RETURNN's own, for a config without `num_epochs`. */
const defaultEpochs = 5;

export function epochInName(path: string): number | undefined {
  const name = basename(path).replace(/\.data-\d+-of-\d+$/, "");
  return Number(/^.*\.(\d+)/.exec(name)?.[1]) || undefined;
}

function wholeNumber(keys: Dict, key: string): number | undefined {
  const value = keys.get(key) ?? "auto";
  if (value === "auto") return undefined;
  if (/^-?\d+$/.test(String(value))) return Number(value) > 0 ? Number(value) : undefined;
  const cause = whyUnknown(value);
  throw new InputError({
    position: keys.positionOf(key),
    message: `${key} ${cause ? `depends on ${cause}` : "is not a whole number"}, so the checkpoint is not known.`,
    hint: `Give it with --set ${key}=N, or name the checkpoint with --checkpoint.`,
  });
}

/** By epoch. Where an epoch has both, the checkpoint of pretraining gives way. */
function savedEpochs(stem: string): Map<number, string> {
  const saved = new Map<number, string>();
  for (const name of filesFrom(stem)) {
    const [, ending, pretraining, epoch] =
      /^((\.pretrain)?\.(\d{3,}))(\.index)?$/.exec(name.slice(basename(stem).length)) ?? [];
    if (ending && !(pretraining && saved.has(Number(epoch))))
      saved.set(Number(epoch), stem + ending);
  }
  return saved;
}

/** `chosenEpoch` is that of `--epoch`, which stands in for `load_epoch`. */
export function chooseMainCheckpoint(
  keys: Dict,
  paths: Paths,
  task: string,
  chosenEpoch: number | undefined,
): MainCheckpoint | undefined {
  const written = (key: string): Written => ({
    key,
    value: keys.get(key),
    position: keys.positionOf(key),
  });
  const named = (
    key: string,
    epochOf: (path: string) => number | undefined,
  ): MainCheckpoint | undefined => {
    const path = keys.get(key) ? paths.checkpoint(written(key)) : undefined;
    return path === undefined ? undefined : { key, path, epoch: epochOf(path) };
  };
  const isTraining = task === "train";
  const start = wholeNumber(keys, "start_epoch");
  const ofTask = task === "forward" || task === "eval" ? wholeNumber(keys, "epoch") : undefined;
  const wanted = ofTask ?? wholeNumber(keys, "load_epoch") ?? chosenEpoch;
  const loaded = (): MainCheckpoint | undefined =>
    named("load", (path) => (isTraining && start ? undefined : (wanted ?? epochInName(path))));
  const atOnce = !isTraining || start !== undefined ? loaded() : undefined;
  const resumes = start !== undefined && start > 1;
  if (atOnce && !(resumes && atOnce.epoch)) return atOnce;

  const stem = keys.get("model")
    ? paths.find(written("model"), (path) => savedEpochs(path).size > 0)
    : undefined;
  const saved = stem === undefined ? new Map<number, string>() : savedEpochs(stem);
  const epochs = [...saved.keys()].sort((a, b) => a - b);
  const ofEpoch = (epoch: number): MainCheckpoint => {
    const path = saved.get(epoch);
    if (path !== undefined && isCheckpoint(path)) return { key: "model", path, epoch };
    throw new InputError({
      position: keys.positionOf("model"),
      message: `there is no checkpoint of epoch ${epoch}${stem === undefined ? ": the config has no model" : ` for the model ${quote(stem)}`}.`,
      hint:
        epochs.length > 0
          ? `There are those of the epochs ${epochs.join(", ")}.`
          : relocationHint(written("model")),
    });
  };
  // An oddity of RETURNN: start_epoch wins over a `load` whose epoch it knows, in any task.
  if (atOnce) return resumes && saved.has(start - 1) ? ofEpoch(start - 1) : atOnce;
  // RETURNN would resume a training at its last epoch. But whoever names an epoch wants that one.
  if (wanted !== undefined && (saved.size > 0 || !keys.get("load"))) return ofEpoch(wanted);
  if (resumes && saved.size > 0) return ofEpoch(start - 1);
  const last =
    saved.size > 0
      ? epochs.findLast((epoch) => epoch <= (wholeNumber(keys, "num_epochs") ?? defaultEpochs))
      : undefined;
  if (last !== undefined && start !== 1) return ofEpoch(last);
  const mayImport = isTraining && (start ?? 1) === 1;
  return (mayImport ? named("import_model_train_epoch1", () => 0) : undefined) ?? loaded();
}
