import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { projectRoot } from "./environment";

/** Runs a tool from tools in a process of its own, where kernels are faster than within jest. */
export function runTool(name, args = [], environment = {}) {
  const { status, stdout, stderr } = spawnSync(
    process.execPath,
    [join(projectRoot, "tools/run.js"), name, ...args],
    { encoding: "utf8", env: { ...process.env, ...environment } },
  );
  return { status, output: stdout + stderr };
}
