import { fork } from "node:child_process";
import type { ChildProcess } from "node:child_process";
import { availableParallelism, totalmem } from "node:os";
import { join } from "node:path";
import { reportOpenedFiles } from "../support/opened-files";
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

function ask(worker: ChildProcess, request: VerifyRequest): Promise<VerifyAnswer> {
  return new Promise((resolve) => {
    const ended = (cause: unknown): void => {
      const message = `the process that verified this net ended early (${cause}).`;
      const hint = "If memory ran out, use fewer --jobs.";
      const problem = { position: { file: request.path }, message, hint };
      resolve({ verdict: unverified(request.path, request.options.model, [problem]), spent: true });
    };
    for (const event of ["exit", "error", "message"]) worker.removeAllListeners(event);
    worker.on("exit", (code, signal) => ended(signal ?? `status ${code}`)).on("error", ended);
    worker.on("message", (answer: VerifyAnswer) => resolve(answer)).send(request);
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
    let worker: ChildProcess | undefined;
    for (const [index, request] of queue) {
      worker ??= fork(join(__dirname, "verify-worker.js"));
      const answer = await ask(worker, request);
      if (answer.spent) {
        worker.kill();
        worker = undefined;
      }
      answer.opened?.forEach((file) => opened.add(file));
      verdicts[index] = answer.verdict;
      for (let next; (next = verdicts[reported]); reported++) onVerdict(next);
    }
    worker?.kill();
  };
  await Promise.all(Array.from({ length: jobs }, work));
  reportOpenedFiles([...opened]);
}
