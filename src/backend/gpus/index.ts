// The GPUs that Node can reach. device.ts loads this in a way that bundlers do not follow.
import type { BackendInfo } from "../device";
import { DeviceError } from "../device-error";
import { cudaVersions, hidesAllGpus } from "../native/cuda";
import { hasNvidiaDriver, mayHaveAdapter, probe } from "./find";

export const remedies = {
  cuda: `CUDA needs the package @tensorflow/tfjs-node-gpu, an NVIDIA driver, and ${cudaVersions}; CUDA 12 alone will not do.`,
  webgpu:
    "WebGPU needs the package webgpu and the GPU's driver; on Linux, its Vulkan driver and the loader (libvulkan1).",
};

export function noGpuError(why: string): DeviceError {
  const lines = [remedies.cuda, remedies.webgpu, "`migrate devices` lists what was found."];
  return new DeviceError(`No GPU can be used: ${why}.\n  ${lines.join("\n  ")}`);
}

/** Undefined if nothing here points to a CUDA GPU. */
export function tryCuda(): { readonly fault?: string } | undefined {
  const isLikely = hasNvidiaDriver() || process.env.CUDA_VISIBLE_DEVICES !== undefined;
  return isLikely && !hidesAllGpus() ? probe("cuda") : undefined;
}

export const softwareFault = (name: string): string => `${name} is a software adapter`;

/** Starts the back end, or gives the reason not to. */
export async function useWebGpu(takesSoftware: boolean): Promise<BackendInfo | string> {
  if (!takesSoftware && !mayHaveAdapter()) return "WebGPU has no graphics device";
  const { fault, adapter: found } = probe("webgpu");
  if (!found) return fault as string;
  if (found.software && !takesSoftware) return `WebGPU's ${softwareFault(found.name)}`;
  const started = await (await import("../webgpu/index.js")).startWebGpu();
  if ("fault" in started) return started.fault;
  const { name: adapter, software } = started.adapter;
  if (!software) return { name: "webgpu", gpu: true, adapter, description: `WebGPU (${adapter})` };
  const whyNoGpu = softwareFault(adapter);
  const description = `WebGPU (no GPU: ${whyNoGpu})`;
  return { name: "webgpu", gpu: false, adapter, whyNoGpu, description };
}

export async function requireWebGpu(): Promise<BackendInfo> {
  const used = await useWebGpu(true);
  if (typeof used !== "string") return used;
  throw new DeviceError(`WebGPU cannot be used: ${used}.\n  ${remedies.webgpu}`);
}
