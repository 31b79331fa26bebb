// How threads share out calls of the compiled routines. Workers are given `serve` and `takeTasks` as
// source text, so those two may use nothing but their arguments and the language's globals.
import type { Compiled } from "./assembler";

/** Views of shared memory. */
export interface Board {
  /** Counts the times that tasks were put up. Workers wait on it. */
  readonly round: Int32Array;
  /** The tasks that have not ended. The main thread waits on it. */
  readonly open: Int32Array;
  /** Set if a task threw. */
  readonly failed: Int32Array;
  /** Counts the times that the heap has grown. */
  readonly growth: Int32Array;
  /** For each thread: how many of its tasks nobody has taken, and the index after its last. Then how many it has run. */
  readonly queues: readonly Int32Array[];
  /** Each is the index of a routine, then its arguments. */
  readonly tasks: Int32Array;
  readonly taskLength: number;
  /** How often a thread looks before it sleeps. Waking it takes about as long, some 0.1 ms. */
  readonly patience: number;
}

export function makeBoard(threads: number, capacity: number): Board {
  const [taskLength, cacheLine] = [11, 128];
  const buffer = new SharedArrayBuffer(cacheLine * (threads + 4) + 4 * capacity * taskLength);
  const line = (index: number): Int32Array => new Int32Array(buffer, cacheLine * index, 3);
  return {
    round: line(0),
    open: line(1),
    failed: line(2),
    growth: line(3),
    queues: Array.from({ length: threads }, (_, thread) => line(4 + thread)),
    tasks: new Int32Array(buffer, cacheLine * (threads + 4)),
    taskLength,
    patience: 10_000,
  };
}

/** Runs the thread's own tasks, whose data its cache may still hold, and then those that others have left. */
export function takeTasks(
  board: Board,
  thread: number,
  routines: readonly Compiled[],
  beforeTask?: () => void,
): void {
  const { queues, tasks: t } = board;
  for (let turn = 0; turn < queues.length; turn++) {
    const queue = queues[(thread + turn) % queues.length];
    for (let left; (left = Atomics.load(queue, 0)) > 0;) {
      if (Atomics.compareExchange(queue, 0, left, left - 1) !== left) continue;
      const i = (queue[1] - left) * board.taskLength;
      try {
        beforeTask?.();
        // prettier-ignore
        routines[t[i]](t[i + 1], t[i + 2], t[i + 3], t[i + 4], t[i + 5], t[i + 6], t[i + 7], t[i + 8], t[i + 9], t[i + 10]);
      } catch {
        Atomics.store(board.failed, 0, 1);
      }
      queues[thread][2]++;
      if (Atomics.sub(board.open, 0, 1) === 1 && thread > 0) Atomics.notify(board.open, 0);
    }
  }
}

export interface Assignment {
  readonly board: Board;
  readonly thread: number;
  readonly module: WebAssembly.Module;
  readonly memory: WebAssembly.Memory;
  readonly scratch: number;
}

/** All that a worker does. */
export function serve(
  take: typeof takeTasks,
  { board, thread, module, memory, scratch }: Assignment,
): never {
  const { exports } = new WebAssembly.Instance(module, { heap: { memory, scratch } });
  const routines = Object.values(exports) as Compiled[];
  for (let growth = 0; ;) {
    const round = Atomics.load(board.round, 0);
    take(board, thread, routines, () => {
      // Growing by nothing makes the engine look up the size that another thread has given the heap.
      if (growth !== board.growth[0]) memory.grow(0);
      growth = board.growth[0];
    });
    for (let looks = board.patience; looks > 0 && Atomics.load(board.round, 0) === round;) looks--;
    Atomics.wait(board.round, 0, round);
  }
}
