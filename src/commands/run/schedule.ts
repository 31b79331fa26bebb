// Takes a whole corpus through the model: sorted by length, in batches, in several processes.
import { setImmediate as nextTurn } from "node:timers/promises";
import { cores } from "../../backend/cores";
import type { Corpus } from "../../data/corpora/corpus";
import type { Item } from "../../data/sequence";
import { problemsOf, showProgress } from "../terminal";
import { defaultJobCount } from "../verify-pool";
import { dependsOnBatch } from "./batch-dependence";
import { type Job, type Outcome, packed, type Runner } from "./runner";
import { type Task, Worker } from "./workers";

export interface ScheduleOptions {
  readonly batchSize?: number;
  readonly jobs?: number;
}

const defaultFrames = 2000;
/** Of raw audio: those in a usual frame of features. */
const samplesPerFrame = 160;
/** Starting a process pays only if it gets some work. */
const sequencesPerJob = 16;
/** With a second task waiting, a worker has work while this process is busy with its own. */
const tasksPerWorker = 2;

/** 1, which makes each sequence a batch, if the result depends on the batch. */
async function safeBatchSize(
  runner: Runner,
  corpus: Corpus,
  order: readonly number[],
): Promise<number> {
  const isRaw = runner.setup.audio?.options.features === "raw";
  const frames = isRaw ? defaultFrames * samplesPerFrame : defaultFrames;
  for (const index of order.length > 1 ? order : []) {
    const sample = await Promise.resolve()
      .then(() => runner.prepare(corpus.read(index)))
      .catch(() => undefined);
    if (sample) return (await dependsOnBatch(runner, sample)) ? 1 : frames;
  }
  return frames;
}

/** Tells `onOutcome` of each sequence, in no fixed order. Returns the batch size that it used. */
export async function runCorpus(
  runner: Runner,
  job: Job,
  corpus: Corpus,
  options: ScheduleOptions,
  onOutcome: (index: number, outcome: Outcome) => void,
): Promise<number> {
  const { lengths } = corpus;
  const order = [...lengths.keys()].sort((a, b) => lengths[b] - lengths[a]);
  const useful = Math.min(defaultJobCount(), Math.ceil(order.length / sequencesPerJob));
  const jobs = options.jobs ?? (runner.model.runsAlone ? 1 : useful);
  const workers = Array.from({ length: Math.min(jobs, order.length) - 1 }, () => new Worker(job));
  cores.areTaken = workers.length > 0;
  try {
    const batchSize = options.batchSize ?? (await safeBatchSize(runner, corpus, order));
    const groups = packed(order, (index) => Math.max(1, lengths[index]), batchSize).reverse();
    let done = 0;
    const report = (index: number, outcome: Outcome): void => {
      onOutcome(index, outcome);
      showProgress(job.search ? "searching" : "running the model", ++done / order.length);
    };
    const own = ({ items }: Task): Promise<Outcome[]> => runner.run(items, batchSize);
    /** Returns whether the worker, if one is given, is still there. */
    const runGroup = async (group: readonly number[], worker?: Worker): Promise<boolean> => {
      const read = new Map<number, Item>();
      for (const index of group) {
        try {
          read.set(index, corpus.read(index));
        } catch (error) {
          report(index, { problems: problemsOf(error) });
        }
      }
      const task = { items: [...read.values()], batchSize };
      const answered = await worker?.ask(task);
      const outcomes = answered ?? (await own(task));
      [...read.keys()].forEach((index, at) => report(index, outcomes[at]));
      return !worker || answered !== undefined;
    };
    const busy = new Set<Promise<boolean>>();
    const lane = async (worker?: Worker): Promise<void> => {
      await worker?.started;
      for (let group; (group = groups.pop());) {
        const running = runGroup(group, worker);
        busy.add(running);
        if (!(await running.finally(() => busy.delete(running)))) return;
        // Lets the workers' answers in.
        if (!worker) await nextTurn();
      }
    };
    // A worker that is still starting when all is done is not waited for.
    const stopWhenDone = async (): Promise<void> => {
      await lane();
      await Promise.all(busy);
      for (const worker of workers) worker.stop();
    };
    const lanes = workers.flatMap((worker) => Array<Worker>(tasksPerWorker).fill(worker));
    await Promise.all([stopWhenDone(), ...lanes.map(lane)]).finally(() => groups.splice(0));
    return batchSize;
  } finally {
    cores.areTaken = false;
    for (const worker of workers) worker.stop();
  }
}
