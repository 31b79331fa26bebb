// Chooses the back end: a CUDA GPU, else one through WebGPU, else TensorFlow on the CPU, else WebAssembly.
import { DeviceError } from "./device-error";
import { hidesAllGpus } from "./native/cuda";

export type Device = "auto" | "gpu" | "webgpu" | "cpu" | "wasm";

export interface BackendInfo {
  readonly name: "native" | "webgpu" | "wasm";
  /** True if it is a GPU in hardware, and a trial computation on it was right. */
  readonly gpu: boolean;
  readonly whyNoGpu?: string;
  /** The name of the WebGPU adapter. */
  readonly adapter?: string;
  /** One line for a report. */
  readonly description: string;
}

const devices: readonly Device[] = ["auto", "gpu", "webgpu", "cpu", "wasm"];
const installHint = "docs/devices.md says how to set up the native back end.";

function withoutGpu(name: "native" | "wasm", whyNoGpu: string): BackendInfo {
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

type Gpus = typeof import("./gpus");

/** Hidden from bundlers: it starts threads and processes from files, which a bundle lacks. */
function loadGpus(): Gpus | undefined {
  if (typeof module === "undefined" || !/backend[\\/]device\.[jt]s$/.test(module.filename)) return;
  const { require: load } = module;
  return load.call(module, "./gpus");
}

function noGpuError(why: string): DeviceError {
  return loadGpus()?.noGpuError(why) ?? new DeviceError(`No GPU can be used: ${why}.`);
}

async function useNativeOrWebGpu(device: Device, nativeOnly: boolean): Promise<BackendInfo> {
  const hidden = hidesAllGpus() ? "CUDA_VISIBLE_DEVICES hides all" : undefined;
  const unwanted = device === "cpu" ? "the CPU was asked for" : hidden;
  const gpus = unwanted ? undefined : loadGpus();
  const cuda = gpus?.tryCuda();
  const hasCuda = cuda && !cuda.fault;
  const webGpu = hasCuda || nativeOnly ? undefined : await gpus?.useWebGpu(false);
  if (typeof webGpu === "object") return webGpu;

  // For the processes that we start too, such as RETURNN's.
  if (device === "cpu" && typeof process !== "undefined") process.env.CUDA_VISIBLE_DEVICES = "-1";
  const { startNative } = await import("./native/index.js");
  const native = await startNative(!unwanted && !cuda?.fault);
  const fault = "fault" in native ? native.fault : undefined;
  if ("gpu" in native && native.gpu) {
    // TensorFlow keeps the devices that it found as it loaded.
    return unwanted ? useWasm(unwanted) : { name: "native", gpu: true, description: "native GPU" };
  }
  const noCuda = "fault" in native ? fault : (unwanted ?? cuda?.fault ?? native.whyNoGpu);
  const why = [noCuda, webGpu].filter(Boolean).join("; ");
  if (device === "gpu") throw noGpuError(why);
  if (!fault) return withoutGpu("native", why);
  if (nativeOnly)
    throw new DeviceError(`MIGRATE_BACKEND is native, but ${fault}.\n  ${installHint}`);
  return useWasm(why);
}

async function choose(device: Device): Promise<BackendInfo> {
  if (!devices.includes(device)) {
    throw new DeviceError(
      `There is no device ${JSON.stringify(device)}; choose from ${devices.join(", ")}.`,
    );
  }
  const forced = forcedBackend();
  if (device === "wasm") return useWasm("wasm was asked for");
  if (device === "webgpu") {
    const gpus = loadGpus();
    if (!gpus) throw new DeviceError("The WebGPU back end runs only in Node, and not in a bundle.");
    return gpus.requireWebGpu();
  }
  if (forced !== "wasm") return useNativeOrWebGpu(device, forced === "native");
  if (device === "gpu") throw noGpuError("MIGRATE_BACKEND is wasm");
  return useWasm("MIGRATE_BACKEND is wasm");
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
