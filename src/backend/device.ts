export type Device = "auto" | "gpu" | "cpu" | "wasm";

export interface BackendInfo {
  readonly name: "native" | "wasm";
  /** Whether a computation was seen to run on a GPU. */
  readonly gpu: boolean;
  readonly whyNoGpu?: string;
  /** One line for a report. */
  readonly description: string;
}

/** The device that was asked for is not there, or is too small. The message has the remedy. */
export class DeviceError extends Error {
  override readonly name = "DeviceError";
}

export async function initBackend(device: Device = "auto"): Promise<BackendInfo> {
  const whyNoGpu = "the native back end is not installed";
  if (device === "gpu") throw new DeviceError(`No GPU: ${whyNoGpu}.`);
  await (await import("./wasm/index.js")).startWasm();
  return { name: "wasm", gpu: false, whyNoGpu, description: `wasm (no GPU: ${whyNoGpu})` };
}
