// Looks for GPUs, at no cost where the machine plainly has none.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import type { Finding } from "./probe";

/** CUDA compiles TensorFlow's kernels on their first use on a GPU that is newer than they are. */
const probeMinutes = { cuda: 30, cpu: 5, webgpu: 1 };

/** The driver's files on Linux, under WSL and on Windows. */
export function hasNvidiaDriver(): boolean {
  const windows = join(process.env.SystemRoot ?? "C:\\Windows", "System32", "nvcuda.dll");
  const files = ["/dev/nvidiactl", "/proc/driver/nvidia", "/usr/lib/wsl/lib/libcuda.so", windows];
  return files.some((file) => existsSync(file));
}

/** Only Linux can run with no graphics device at all. */
export function mayHaveAdapter(): boolean {
  const variables = ["VK_DRIVER_FILES", "VK_ICD_FILENAMES", "MIGRATE_WEBGPU_ADAPTER"];
  if (process.platform !== "linux" || variables.some((name) => process.env[name])) return true;
  if (hasNvidiaDriver() || existsSync("/dev/dxg")) return true;
  try {
    return readdirSync("/dev/dri").some((name) => name.startsWith("renderD"));
  } catch {
    return false;
  }
}

export function probe(kind: keyof typeof probeMinutes): Finding {
  // The same path from src/ and from dist/.
  const script = join(__dirname, "../../../dist/backend/gpus/probe.js");
  const { stdout, stderr, status, signal, error } = spawnSync(process.execPath, [script, kind], {
    encoding: "utf8",
    env: process.env,
    stdio: ["ignore", "pipe", "pipe"],
    timeout: probeMinutes[kind] * 60_000,
    killSignal: "SIGKILL",
    maxBuffer: 2 ** 26,
  });
  const answer = stdout?.match(/^\{.*\}$/gm)?.at(-1);
  if (!answer) {
    const end = error?.message ?? signal ?? `status ${status}`;
    return {
      fault: `${kind === "webgpu" ? "WebGPU" : "TensorFlow"} did not get through its trial (${end})`,
    };
  }
  const finding = JSON.parse(answer) as Finding;
  const complaint = finding.fault && /^Warning: (.*[^!.\s])/m.exec(stderr)?.[1];
  return complaint ? { ...finding, fault: `${finding.fault} (${complaint})` } : finding;
}
