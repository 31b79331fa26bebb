// Which of an old config's keys rnn.py on PyTorch takes, and in which form.
import type { Net } from "../../legacy/net";
import { trainingKey } from "../../read/setup";
import { Dict, type Value } from "../../read/values";
import { optimizerKeys } from "./optimizer";

export const trainingDatasets = ["train", "dev", "eval", "eval_datasets"];
const decodingDatasets = ["search_data", "forward_data"];
const batchingKeys = /^(batching|batch_size|max_seqs|window|context_window|cache_size)$/;
/** Both engines read these alike. rnn.py on PyTorch refuses or misuses some of them in `forward`. */
const scheduleKeys = new RegExp(
  "^(num_epochs|save_interval|cleanup_old_models|random_seed|(max|min)_seq_length|chunking|min_chunk_size" +
    "|(min_)?learning_rate(s|_control|_control_\\w+|_decay|_growth)?|newbob_\\w+" +
    "|gradient_(clip|clip_global_norm|noise)|accum_grad_multiple_step)$",
);
const measureKey = "learning_rate_control_error_measure";
/** With these, 0 or nothing means that they are off. */
const switches = /^((max|min)_seq_length|chunking|gradient_\w+|max_seqs)$/;

/** All that is read from the old config. */
export const engineKeys = new RegExp(
  [
    `^(${[...trainingDatasets, ...decodingDatasets].join("|")})$`,
    ...[batchingKeys, scheduleKeys, trainingKey].map(({ source }) => source),
  ].join("|"),
);

const isOn = (value: Value | undefined): boolean => Boolean(value) && value !== "0";

function picked(keys: Dict, pattern: RegExp): Dict {
  const taken = new Dict(
    [...keys].filter(([key, value]) => pattern.test(key) && (isOn(value) || !switches.test(key))),
  );
  for (const key of keys.floatKeys) taken.floatKeys.add(key);
  return taken;
}

export function batchingOf(keys: Dict): Dict {
  const batching = picked(keys, batchingKeys);
  // rnn.py on PyTorch has no default, and takes 0 for a size.
  if (!isOn(batching.get("batch_size")))
    batching.set("batch_size", keys.has("batch_size") ? 2 ** 31 : 5000);
  return batching;
}

/** The loss that steered the learning rate. Left to itself, the new engine would take the first by name. */
function measuredLoss({ losses }: Net, given: Value | undefined): string | undefined {
  const names = losses.map(({ name }) => name);
  const [, dataset, name] = /^(\w+?)_score(?:_(.+))?$/.exec(String(given ?? "dev_score")) ?? [];
  if (!dataset) return undefined;
  const scored = losses
    .filter(({ scale }) => scale !== 0)
    .map((loss) => loss.name)
    .sort();
  const preferred = [
    name,
    "output",
    "output/output",
    scored.find((own) => own.startsWith("output/")),
  ];
  const loss = preferred.find((own) => own && names.includes(own)) ?? scored.at(0);
  return loss && `${dataset}_loss_${loss}`;
}

/** `lost` names the keys that were on, and that the new config does not take. */
export function scheduleOf(net: Net, keys: Dict): { schedule: Dict; lost: string[] } {
  const schedule = picked(keys, scheduleKeys);
  const chunking = schedule.get("chunking");
  if (typeof chunking === "string") {
    const [size, step = size] = chunking.split(":").map(Number);
    schedule.set("chunking", [size, step]);
  }
  const isSteered = !["constant", undefined].includes(keys.get("learning_rate_control") as string);
  const measure = isSteered ? measuredLoss(net, keys.get(measureKey)) : undefined;
  if (measure) schedule.set(measureKey, measure);
  else schedule.delete(measureKey);
  const isTaken = (key: string): boolean =>
    schedule.has(key) ||
    batchingKeys.test(key) ||
    optimizerKeys.test(key) ||
    (key === measureKey && !isSteered);
  const lost = [...keys].filter(
    ([key, value]) => trainingKey.test(key) && isOn(value) && !isTaken(key),
  );
  return { schedule, lost: lost.map(([key]) => key) };
}

/** The dataset to decode: a value, or the name of the key that holds it. */
export function decodedDataset(net: Net, keys: Dict): { name?: string; value?: Value } {
  const candidates = net.search ? decodingDatasets : decodingDatasets.toReversed();
  const value = candidates.map((key) => keys.get(key)).find(Boolean);
  const named = typeof value === "string" && /^(?:config:)?(train|dev|eval)$/.exec(value)?.[1];
  if (value && !named) return { value };
  return { name: named || ["eval", "dev"].find((key) => keys.get(key)) };
}
