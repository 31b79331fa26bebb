// Further processes, each with its own copy of the model.
import { type ChildProcess, fork } from "node:child_process";
import { join } from "node:path";
import type { Item } from "../../data/sequence";
import type { Job, Outcome } from "./runner";

export interface Task {
  readonly items: readonly Item[];
  readonly batchSize: number;
}

/** Answers in the order of the questions, and with undefined once its process has ended. */
export class Worker {
  readonly started: Promise<unknown>;
  private readonly child: ChildProcess;
  private readonly waiting: ((outcomes?: Outcome[]) => void)[] = [];
  private hasEnded = false;

  constructor(job: Job) {
    this.child = fork(join(__dirname, "worker.js"), [String(process.pid)], {
      serialization: "advanced",
      stdio: ["ignore", "inherit", "ignore", "ipc"],
      env: {
        MIGRATE_THREADS: "1",
        TF_NUM_INTRAOP_THREADS: "1",
        TF_NUM_INTEROP_THREADS: "1",
        ...process.env,
      },
    });
    this.child.on("message", (outcomes: Outcome[]) => this.waiting.shift()?.(outcomes));
    for (const event of ["exit", "error"]) this.child.on(event, () => this.stop());
    this.started = this.ask(job);
  }

  ask(message: Job | Task): Promise<Outcome[] | undefined> {
    if (this.hasEnded) return Promise.resolve(undefined);
    this.child.send(message);
    return new Promise((resolve) => this.waiting.push(resolve));
  }

  stop(): void {
    this.hasEnded = true;
    if (this.child.connected) this.child.disconnect();
    this.child.kill();
    for (const resolve of this.waiting.splice(0)) resolve();
  }
}
