// Tries a sample of faults against test files, and keeps what became of each.
import { readFileSync } from "node:fs";
import type { Entry, Job } from "./journal";
import { Runner } from "./runner";
import { withSwitches } from "./sites";
import type { Site } from "./sites";

export interface Outcome {
  readonly site: Site;
  caughtBy?: string;
  isReached: boolean;
  missedATest?: boolean;
  /** Milliseconds of CPU time that it may still take. */
  budget: number;
  /** By file, the tests that need a process in which the fault is on from the start. */
  readonly deferred: Map<string, number[]>;
}

/** What starting jest and loading the source is charged, in milliseconds. */
const startCost = 3000;

const isOpen = ({ caughtBy, budget }: Outcome): boolean => caughtBy === undefined && budget > 0;

export function fateOf(outcome: Outcome): "caught" | "survived" | "out of time" | "not reached" {
  if (outcome.caughtBy !== undefined) return "caught";
  if (!outcome.isReached) return "not reached";
  return outcome.budget > 0 && !outcome.missedATest ? "survived" : "out of time";
}

function switchedSources(sites: readonly Site[]): Record<string, string> {
  return Object.fromEntries(
    [...new Set(sites.map(({ file }) => file))].map((file) => {
      const own = new Map([...sites.entries()].filter(([, site]) => site.file === file));
      return [file, withSwitches(readFileSync(file, "utf8"), own)];
    }),
  );
}

export class Campaign {
  readonly outcomes: readonly Outcome[];
  /** Tests and files that fail with no fault on. They catch nothing. */
  readonly broken: string[] = [];
  private readonly runner: Runner;

  constructor(sites: readonly Site[], testFolder: string, budget: number) {
    this.outcomes = sites.map((site) => ({ site, isReached: false, budget, deferred: new Map() }));
    this.runner = new Runner(switchedSources(sites), testFolder);
  }

  async tryAgainst(file: string): Promise<void> {
    for (let firstTest = 0; this.outcomes.some(isOpen);) {
      const last = await this.run(file, { firstTest });
      if (last?.event === "trying") {
        this.outcomes[last.fault].caughtBy = `${file}, which hung or crashed`;
        firstTest = last.test;
      } else if (last?.event === "spoiled") {
        firstTest = last.test + 1;
      } else {
        if (last?.event !== "finished") this.broken.push(file);
        return;
      }
    }
  }

  async tryDeferred(): Promise<void> {
    for (const [fault, outcome] of this.outcomes.entries()) {
      for (const [file, tests] of outcome.deferred) {
        if (!isOpen(outcome)) break;
        const budget = outcome.budget;
        const last = await this.run(file, { firstTest: 0, alone: { fault, tests, isOn: true } });
        if (last?.event !== "finished") {
          // A test may also fail because those before it were skipped.
          outcome.budget = budget;
          const control = await this.run(file, {
            firstTest: 0,
            alone: { fault, tests, isOn: false },
          });
          if (control?.event === "finished")
            outcome.caughtBy =
              last?.event === "stopped"
                ? `${file}: ${last.name}`
                : `${file}, which hung or crashed`;
        }
        outcome.budget -= startCost;
      }
    }
  }

  private async run(file: string, job: Omit<Job, "budgets">): Promise<Entry | undefined> {
    const open = [...this.outcomes.entries()].filter(([, outcome]) => isOpen(outcome));
    const budgets = Object.fromEntries(open.map(([fault, { budget }]) => [fault, budget]));
    const entries = await this.runner.run(file, { ...job, budgets });
    for (const entry of entries) this.note(file, entry);
    return entries.at(-1);
  }

  private note(file: string, entry: Entry): void {
    if (entry.event === "failed") this.broken.push(`${file}: ${entry.name}`);
    if (entry.event === "reached")
      for (const fault of entry.faults) this.outcomes[fault].isReached = true;
    if (!("fault" in entry)) return;
    const outcome = this.outcomes[entry.fault];
    if (entry.event === "tried") outcome.budget -= entry.milliseconds;
    if (entry.event === "too long") outcome.missedATest = true;
    if (entry.event === "caught") outcome.caughtBy = `${file}: ${entry.by}`;
    if (entry.event === "deferred")
      outcome.deferred.set(file, [...(outcome.deferred.get(file) ?? []), entry.test]);
  }
}
