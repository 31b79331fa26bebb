// Chooses the back end: a GPU, else TensorFlow on the CPU, else WebAssembly.
import { DeviceError } from "./device-error";

export type Device = "auto" | "gpu" | "cpu" | "wasm";

export interface BackendInfo {
  readonly name: "native" | "wasm";
  /** True if TensorFlow has a GPU, and a trial computation on it was right. */
  readonly gpu: boolean;
  readonly whyNoGpu?: string;
  /** One line for a report. */
  readonly description: string;
}

const devices: readonly Device[] = ["auto", "gpu", "cpu", "wasm"];
const installHint = "docs/devices.md says how to set up the native back end and a GPU.";

function withoutGpu(name: BackendInfo["name"], whyNoGpu: string): BackendInfo {
  const label = name === "native" ? "native CPU" : "wasm";
  return { name, gpu: false, whyNoGpu, description: `${label} (no GPU: ${whyNoGpu})` };
}

async function useWasm(whyNoGpu: string): Promise<BackendInfo> {
  await (await import("./wasm/index.js")).startWasm();
  return withoutGpu("wasm", whyNoGpu);
}

function forcedBackend(): string | undefined {
  const name = typeof process === "undefined" ? undefined : process.env.MIGRATE_BACKEND;
  if (!name || name === "wasm" || name === "native") return name;
  throw new DeviceError(
    `MIGRATE_BACKEND is ${JSON.stringify(name)}; it may be "wasm" or "native".`,
  );
}

async function choose(device: Device): Promise<BackendInfo> {
  if (!devices.includes(device)) {
    throw new DeviceError(
      `There is no device ${JSON.stringify(device)}; choose from ${devices.join(", ")}.`,
    );
  }
  const noGpu = (why: string): DeviceError =>
    new DeviceError(`No GPU can be used: ${why}.\n  ${installHint}`);
  const forced = forcedBackend();
  if (device === "wasm") return useWasm("wasm was asked for");
  if (forced === "wasm") {
    if (device === "gpu") throw noGpu("MIGRATE_BACKEND is wasm");
    return useWasm("MIGRATE_BACKEND is wasm");
  }

  const native = await (await import("./native/index.js")).startNative(device !== "cpu");
  if ("fault" in native) {
    if (device === "gpu") throw noGpu(native.fault);
    if (forced)
      throw new DeviceError(`MIGRATE_BACKEND is native, but ${native.fault}.\n  ${installHint}`);
    return useWasm(native.fault);
  }
  if (device === "cpu") {
    // TensorFlow keeps the devices that it found as it loaded.
    return native.gpu
      ? useWasm("the CPU was asked for")
      : withoutGpu("native", "the CPU was asked for");
  }
  if (native.gpu) return { name: "native", gpu: true, description: "native GPU" };
  const why =
    process.env.CUDA_VISIBLE_DEVICES === "" || process.env.CUDA_VISIBLE_DEVICES === "-1"
      ? "CUDA_VISIBLE_DEVICES hides all"
      : "TensorFlow found none, or not its CUDA libraries";
  if (device === "gpu") throw noGpu(why);
  return withoutGpu("native", why);
}

let current: { readonly device: Device; readonly info: Promise<BackendInfo> } | undefined;

/**
 * Call it before making any tensor: tensors belong to the back end that made them. Without a
 * device, it keeps the back end in use, or chooses as "auto" does.
 */
export function initBackend(device: Device = current?.device ?? "auto"): Promise<BackendInfo> {
  if (current?.device === device) return current.info;
  const previous = current;
  current = { device, info: choose(device) };
  current.info.catch(() => (current = previous));
  return current.info;
}
