// Runs each test once to see which faults it reaches, and then again with each of these on.
import type { Circus } from "@jest/types";
import { TestEnvironment } from "jest-environment-node";
import { Journal } from "./journal";

const journal = new Journal(process.env.MIGRATE_FAULT_FOLDER as string);
const { budgets, firstTest, alone } = journal.job();
const left = new Map(Object.entries(budgets).map(([fault, budget]) => [Number(fault), budget]));

let active = alone?.isOn ? alone.fault : undefined;
let [reached, used] = [new Set<number>(), new Set<number>()];
const reachedOutsideTests = new Set<number>();

/** Budgets count CPU time, so that the figure does not hang on what else the machine does. */
function cpuMilliseconds(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

function onSite(fault: number, isUse = false): boolean {
  (isUse ? used : reached).add(fault);
  return fault === active;
}

async function passes(body: () => unknown, fault?: number): Promise<boolean> {
  [active, reached] = [fault, new Set()];
  try {
    await body();
    return true;
  } catch {
    return false;
  } finally {
    active = undefined;
  }
}

async function tryFaults(body: () => unknown, test: number, name: string): Promise<void> {
  for (const fault of reached) reachedOutsideTests.add(fault);
  used = new Set();
  const [start, cpuAtStart] = [Date.now(), cpuMilliseconds()];
  if (!(await passes(body))) return journal.add({ event: "failed", name });
  const patience = 10_000 + 5 * (Date.now() - start);
  const cost = cpuMilliseconds() - cpuAtStart;
  const direct = reached;
  const usedAtLoad = [...used].filter((fault) => reachedOutsideTests.has(fault));
  const faults = [...new Set([...direct, ...usedAtLoad])];
  journal.add({ event: "reached", faults });
  let isSpoiled = false;
  for (const fault of faults.filter((each) => (left.get(each) ?? 0) > 0)) {
    if (cost > (left.get(fault) ?? 0)) {
      journal.add({ event: "too long", fault });
      continue;
    }
    if (isSpoiled || !direct.has(fault)) {
      journal.add({ event: "deferred", fault, test });
      continue;
    }
    const began = cpuMilliseconds();
    journal.add({ event: "trying", fault, test, until: Date.now() + patience });
    const hasPassed = await passes(body, fault);
    const [milliseconds, wasReached] = [cpuMilliseconds() - began, reached.has(fault)];
    journal.add({ event: "tried", fault, milliseconds });
    if (!hasPassed && (await passes(body))) {
      left.delete(fault);
      journal.add({ event: "caught", fault, by: name });
      continue;
    }
    isSpoiled = !hasPassed;
    left.set(fault, (left.get(fault) ?? 0) - milliseconds);
    // A result that was kept from the first run hides the fault.
    if (isSpoiled || !wasReached) journal.add({ event: "deferred", fault, test });
  }
  reached = new Set();
  if (!isSpoiled) return;
  journal.add({ event: "spoiled", test });
  process.exit();
}

export default class FaultEnvironment extends TestEnvironment {
  private testCount = 0;
  private cpuAtTestStart = 0;

  override async setup(): Promise<void> {
    await super.setup();
    Object.assign(this.global, { __fault: onSite });
  }

  handleTestEvent(event: Circus.Event): void {
    if (event.name === "test_start") this.prepare(event.test, this.testCount++);
    if (event.name === "test_start") this.cpuAtTestStart = cpuMilliseconds();
    if (event.name === "run_finish") journal.add({ event: "finished" });
    if (event.name === "run_start") journal.add({ event: "reached", faults: [...reached] });
    if (!alone || event.name !== "test_done") return;
    const { errors, name } = event.test;
    const { fault } = alone;
    if (errors.length > 0) {
      journal.add({ event: "stopped", name });
      process.exit();
    }
    const milliseconds = cpuMilliseconds() - this.cpuAtTestStart;
    journal.add({ event: "tried", fault, milliseconds });
    left.set(fault, (left.get(fault) ?? 0) - milliseconds);
  }

  private prepare(test: Circus.TestEntry, position: number): void {
    const isWanted = alone
      ? alone.tests.includes(position) && (left.get(alone.fault) ?? 0) > 0
      : position >= firstTest && [...left.values()].some((budget) => budget > 0);
    const body = test.fn as () => unknown;
    if (!isWanted) test.mode = "skip";
    else if (!alone && body.length === 0) test.fn = () => tryFaults(body, position, test.name);
  }
}
