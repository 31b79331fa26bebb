// What the driver asks of one jest process, and what that tells it. Files outlast a crash.
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

export interface Job {
  /** The faults to try by running a test again, with the milliseconds that each has left. */
  readonly budgets: Readonly<Record<number, number>>;
  /** Tests go by their position in the file. */
  readonly firstTest: number;
  /** In place of that: one fault that is on from the start, and the tests to run. */
  readonly alone?: {
    readonly fault: number;
    readonly tests: readonly number[];
    readonly isOn: boolean;
  };
}

export type Entry =
  | { readonly event: "reached"; readonly faults: readonly number[] }
  /** The fault must be on before the test starts. */
  | { readonly event: "deferred"; readonly fault: number; readonly test: number }
  | {
      readonly event: "trying";
      readonly fault: number;
      readonly test: number;
      readonly until: number;
    }
  | { readonly event: "tried"; readonly fault: number; readonly milliseconds: number }
  /** A test reaches the fault, but takes longer than that has left. */
  | { readonly event: "too long"; readonly fault: number }
  | { readonly event: "caught"; readonly fault: number; readonly by: string }
  /** The test, which passed at first, no longer does with no fault on. */
  | { readonly event: "spoiled"; readonly test: number }
  | { readonly event: "failed"; readonly name: string }
  /** At the first failure of a job with one fault. */
  | { readonly event: "stopped"; readonly name: string }
  | { readonly event: "finished" };

export class Journal {
  constructor(private readonly folder: string) {}

  begin(job: Job): void {
    writeFileSync(join(this.folder, "job.json"), JSON.stringify(job));
    writeFileSync(join(this.folder, "journal"), "");
  }

  job(): Job {
    return JSON.parse(readFileSync(join(this.folder, "job.json"), "utf8")) as Job;
  }

  add(entry: Entry): void {
    appendFileSync(join(this.folder, "journal"), `${JSON.stringify(entry)}\n`);
  }

  entries(): Entry[] {
    const lines = readFileSync(join(this.folder, "journal"), "utf8").split("\n").slice(0, -1);
    return lines.map((line) => JSON.parse(line) as Entry);
  }
}
