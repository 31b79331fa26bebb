// Starts the processes that the benchmarks compare, and says what each cost.
import { spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { projectRoot, returnnPython } from "../test/support/environment";

/** In seconds. CPU time is user and system time, over all threads. */
export interface Cost {
  wall: number;
  cpu: number;
}

export const folder = mkdtempSync(join(tmpdir(), "migrate-bench-"));
process.on("exit", () => rmSync(folder, { recursive: true, force: true }));

export const migrateScript = join(projectRoot, "bin/migrate.js");
const [peakScript, peakFile] = ["peak.js", "peak.txt"].map((name) => join(folder, name));
writeFileSync(
  peakScript,
  `process.on("exit", () => require("fs").appendFileSync(${JSON.stringify(peakFile)}, process.resourceUsage().maxRSS + " "));`,
);

export function writeNet(name: string, net: object): string {
  const file = join(folder, `${name}.json`);
  writeFileSync(file, JSON.stringify(net));
  return file;
}

/** Throws unless the process succeeds: a failure would look fast. */
export function timed(command: string[], env = {}): Cost & { stdout: string } {
  const script = 'TIMEFORMAT="%R %U %S"; { time "$@" 2>&4; } 4>&2 2>&3';
  const { status, stdout, stderr, output } = spawnSync("bash", ["-c", script, "bash", ...command], {
    env: { ...process.env, LC_NUMERIC: "C", ...env },
    encoding: "utf8",
    stdio: ["ignore", "pipe", "pipe", "pipe"],
    maxBuffer: 1 << 28,
  });
  if (status !== 0) throw new Error(`status ${status}: ${(stdout + stderr).slice(-1500)}`);
  const [wall, user, system] = output[3].split(" ").map(Number);
  return { wall, cpu: user + system, stdout };
}

export function migrate(args: string[], env = {}): Cost & { peakBytes: number; stdout: string } {
  writeFileSync(peakFile, "");
  const cost = timed([process.execPath, "-r", peakScript, migrateScript, ...args], env);
  // The command and its supervisor each give their own.
  const peaks = readFileSync(peakFile, "utf8").split(" ").map(Number);
  return { ...cost, peakBytes: 1024 * peaks.reduce((sum, peak) => sum + peak) };
}

/** The least of each figure: other work on the machine can only add to them. */
export function bestOf<Figures extends Cost>(count: number, measure: () => Figures): Figures {
  const all = Array.from({ length: count }, measure);
  const least = (key: string) => Math.min(...all.map((figures) => figures[key]));
  const keys = Object.keys(all[0]).filter((key) => typeof all[0][key] === "number");
  return { ...all[0], ...Object.fromEntries(keys.map((key) => [key, least(key)])) };
}

export const lastLine = ({ stdout }) => JSON.parse(stdout.trim().split("\n").at(-1));

export function returnn(net: string, request: object) {
  const dated = JSON.stringify({ ...request, startedAt: Date.now() / 1000 });
  const command = [returnnPython, join(__dirname, "bench-returnn.py"), net, dated];
  return lastLine(timed(command, { CUDA_VISIBLE_DEVICES: "", DISABLE_CUDA: "1" }));
}

export function runModel(model: string, backend: string, request: object, name = "bench-model") {
  const tool = [process.execPath, "--expose-gc", join(__dirname, "run.js"), name];
  return lastLine(timed([...tool, model, JSON.stringify(request)], { MIGRATE_BACKEND: backend }));
}
