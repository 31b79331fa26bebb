// Ends the processes that we start when their parent ends, even if that is killed outright.
import { join } from "node:path";
import { Worker } from "node:worker_threads";

const watcher = `
  const parent = require("node:worker_threads").workerData;
  setInterval(() => process.ppid === parent || process.kill(process.pid, "SIGKILL"), 100);
`;

/** A thread keeps watch, since the main one may be deep in a computation. */
export function endWithParent(parent: number): void {
  const options = { eval: true, workerData: parent, execArgv: [], env: {} };
  // Where no thread can be had, the work itself can still be done.
  new Worker(watcher, options).on("error", () => {}).unref();
}

/** The arguments for a Python that runs `script` for as long as its output is read. */
export function pythonArguments(script: string): string[] {
  // The same path from src/ and from dist/.
  return ["-B", join(__dirname, "../../src/support/python/lifeline.py"), script];
}
