import { fork } from "node:child_process";
import type { ChildProcess } from "node:child_process";
import { availableParallelism, totalmem } from "node:os";
import { join } from "node:path";
import { reportOpenedFiles } from "../support/opened-files";
import { causeOfDeath, siftStderr } from "../support/crashes";
import type { Problem } from "../support/problems";
import { unverified } from "../verify/verdict";
import type { ListedVerdict } from "../verify/verdict";
import type { ListedNet } from "./net-list";

export interface VerifyRequest extends ListedNet {
  readonly listing: boolean;
}

export interface VerifyAnswer {
  readonly verdict: ListedVerdict;
  /** Inputs that showed only during the work. */
  readonly opened?: readonly string[];
  /** The process should be replaced: a wasm heap never shrinks. */
  readonly spent: boolean;
}

const bytesPerJob = 3 * 2 ** 30;

export function defaultJobCount(): number {
  const memory = Math.min(totalmem(), process.constrainedMemory() || Infinity);
  return Math.max(1, Math.min(availableParallelism(), Math.floor(memory / bytesPerJob)));
}

interface Worker {
  readonly child: ChildProcess;
  readonly crashReport: () => string;
}

function startWorker(isAlone: boolean): Worker {
  const child = fork(join(__dirname, "verify-worker.js"), [String(process.pid)], {
    stdio: ["inherit", "inherit", "pipe", "ipc"],
    env: isAlone ? process.env : { MIGRATE_THREADS: "1", ...process.env },
  });
  return { child, crashReport: siftStderr(child) };
}

function ask({ child, crashReport }: Worker, request: VerifyRequest): Promise<VerifyAnswer> {
  return new Promise((resolve) => {
    const ended = ({ message, hint }: Problem): void => {
      const problem = { position: { file: request.path }, message, hint };
      resolve({ verdict: unverified(request.path, request.options.model, [problem]), spent: true });
    };
    for (const event of ["close", "error", "message"]) child.removeAllListeners(event);
    child.on("close", (status, signal) => ended(causeOfDeath(status, signal, crashReport())));
    child.on("error", ({ message }) => ended({ message: `its process failed: ${message}` }));
    child.on("message", (answer: VerifyAnswer) => resolve(answer)).send(request);
  });
}

/** Verifies in other processes, so that one net's crash or memory costs no other its result. */
export async function verifyInParallel(
  requests: readonly VerifyRequest[],
  jobs: number,
  onVerdict: (verdict: ListedVerdict) => void,
): Promise<void> {
  const verdicts: (ListedVerdict | undefined)[] = [];
  const queue = requests.entries();
  const opened = new Set<string>();
  let reported = 0;
  const work = async (): Promise<void> => {
    let worker: Worker | undefined;
    for (const [index, request] of queue) {
      worker ??= startWorker(jobs === 1);
      const answer = await ask(worker, request);
      if (answer.spent) {
        worker.child.kill();
        worker = undefined;
      }
      answer.opened?.forEach((file) => opened.add(file));
      verdicts[index] = answer.verdict;
      for (let next; (next = verdicts[reported]); reported++) onVerdict(next);
    }
    worker?.child.kill();
  };
  await Promise.all(Array.from({ length: jobs }, work));
  reportOpenedFiles([...opened]);
}
