// Spreads calls of the compiled routines over the cores. The main thread takes tasks too, so nothing
// waits for a worker to start, and one that cannot start is not missed.
import { cores } from "../cores";
import { DeviceError } from "../device-error";
import { type Compiled, isShared } from "./assembler";
import { allocate, floatHeap } from "./heap";
import { compileSimd, simd } from "./simd";
import { scratchBytes } from "./simd-tiles";
import { type Assignment, type Board, makeBoard, serve, takeTasks } from "./task-board";

/** Products of the usual sizes gain little from more, and each worker costs memory. */
const mostByDefault = 8;
const mostThreads = 64;
const capacity = 1024;
/** Work is counted in multiply-adds. Less than this is done before another thread could help. */
const leastWorkForThread = 2 ** 18;
/** About what it costs to start a worker. A program that does less never starts one. */
const workBeforeStart = 2 ** 29;

export function canUseThreads(): boolean {
  return typeof process !== "undefined" && "getBuiltinModule" in process;
}

export function wantedThreads(): number {
  if (!canUseThreads()) return 1;
  const given = process.env.MIGRATE_THREADS;
  if (!given)
    return Math.min(process.getBuiltinModule("node:os").availableParallelism(), mostByDefault);
  if (/^[1-9]\d*$/.test(given) && Number(given) <= mostThreads) return Number(given);
  throw new DeviceError(
    `MIGRATE_THREADS is ${JSON.stringify(given)}; it may be a whole number from 1 to ${mostThreads}.`,
  );
}

let threads = 1;
let shared: Pick<Assignment, "module" | "memory">;
let scratch: number;
let routines: Compiled[];
let board: Board | undefined;
let workSoFar = 0;
let heapLength = 0;

/** Compiles the routines, for up to `wanted` threads. */
export async function prepareThreads(memory: WebAssembly.Memory, wanted: number): Promise<void> {
  threads = isShared(memory) ? wanted : 1;
  scratch = allocate(threads * scratchBytes);
  shared = { memory, module: await compileSimd(memory, scratch) };
  routines = Object.values(simd);
}

export const threadCount = (): number => (cores.areTaken ? 1 : threads);

/** Has a worker call `source`, the text of a function, with `workerData`. It holds up no exit. */
export function startWorker(source: string, workerData: object): void {
  const { Worker } = process.getBuiltinModule("node:worker_threads");
  const script = `(${source})(process.getBuiltinModule("node:worker_threads").workerData)`;
  try {
    // With the program's flags and variables, a worker would load what they name.
    new Worker(script, { eval: true, workerData, execArgv: [], env: {} })
      .on("error", () => {})
      .unref();
  } catch {
    // The process may have no more threads, or no permission for any.
  }
}

function startWorkers(): Board {
  const made = makeBoard(threads, capacity);
  for (let thread = 1; thread < threads; thread++) {
    const assignment: Assignment = {
      ...shared,
      board: made,
      thread,
      scratch: scratch + thread * scratchBytes,
    };
    startWorker(`(assignment) => (${serve})(${takeTasks}, assignment)`, assignment);
  }
  return made;
}

/** How many threads should share that much work. */
export function threadsFor(work: number): number {
  if (work < 2 * leastWorkForThread || threadCount() === 1) return 1;
  if (!board && (workSoFar += work) < workBeforeStart) return 1;
  board ??= startWorkers();
  return Math.min(threads, Math.floor(work / leastWorkForThread));
}

/** For each thread that was started, the main one first, how many shared tasks it has run. */
export function tasksByThread(): number[] {
  return board?.queues.map((queue) => queue[2]) ?? [];
}

function runTasks(on: Board, count: number, sharing: number): void {
  if (heapLength !== floatHeap().length) on.growth[0]++;
  heapLength = floatHeap().length;
  Atomics.store(on.open, 0, count);
  for (let thread = 0, start = 0; thread < sharing; thread++) {
    const end = Math.ceil((count * (thread + 1)) / sharing);
    on.queues[thread][1] = end;
    Atomics.store(on.queues[thread], 0, end - start);
    start = end;
  }
  Atomics.add(on.round, 0, 1);
  Atomics.notify(on.round, 0, sharing - 1);
  takeTasks(on, 0, routines);
  for (let open, looks = on.patience; (open = Atomics.load(on.open, 0)) > 0;)
    if (looks-- <= 0) Atomics.wait(on.open, 0, open);
  if (Atomics.exchange(on.failed, 0, 0))
    throw new DeviceError("A kernel of the wasm back end failed. MIGRATE_THREADS=1 shows how.");
}

export type Run = (routine: Compiled, ...parameters: number[]) => void;

const runAtOnce: Run = (routine, ...parameters) => routine(...parameters);

/**
 * Makes the calls that `list` gives to `run`, in any order, on as many threads as `threadsFor` has
 * allowed. Each thread starts on a stretch of calls that follow each other.
 */
export function inParallel(sharing: number, list: (run: Run) => void): void {
  const on = board;
  if (sharing === 1 || !on) return list(runAtOnce);
  let count = 0;
  list((routine, ...parameters) => {
    const start = count * on.taskLength;
    on.tasks[start] = routines.indexOf(routine);
    for (let i = 0; i < parameters.length; i++) on.tasks[start + 1 + i] = parameters[i];
    if (++count < capacity) return;
    runTasks(on, count, sharing);
    count = 0;
  });
  if (count > 0) runTasks(on, count, sharing);
}

/** Several for each thread, so that one that starts late or runs slowly holds up little. */
const partsForThread = 4;

/** Cuts `count` items, which take `work` together, into stretches. `part` makes the calls for one. */
export function inParts(
  count: number,
  work: number,
  part: (run: Run, start: number, length: number) => void,
): void {
  const sharing = threadsFor(work);
  if (sharing === 1) return part(runAtOnce, 0, count);
  const length = Math.ceil(count / (sharing * partsForThread));
  inParallel(sharing, (run) => {
    for (let start = 0; start < count; start += length)
      part(run, start, Math.min(length, count - start));
  });
}
