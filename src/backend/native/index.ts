import * as tf from "@tensorflow/tfjs-core";
import { lightenBookkeeping } from "../bookkeeping";
import { registerPrimitives } from "../primitives";
import { tryOut } from "../trial";
import { cudaVersions, hidesAllGpus } from "./cuda";
import { nativeBackend } from "./addon";
import { shareHandles } from "./handles";
import { nativePrimitives } from "./kernels";
import { loadNativePackage } from "./load";
import { guardTransfers } from "./transfer";
import { borrowWasmCells } from "./wasm-cells";

type Started = { gpu: boolean; whyNoGpu?: string } | { fault: string };

async function prepare(): Promise<void> {
  lightenBookkeeping();
  guardTransfers();
  shareHandles();
  const cells = nativeBackend().isUsingGpuDevice ? {} : await borrowWasmCells();
  registerPrimitives("tensorflow", { ...nativePrimitives, ...cells });
}

let prepared: Promise<void> | undefined;

async function start(): Promise<Started> {
  const fault = loadNativePackage();
  if (fault) return { fault };
  if (!(await tf.setBackend("tensorflow"))) return { fault: "the native back end did not start" };
  await (prepared ??= prepare());
  if (!nativeBackend().isUsingGpuDevice)
    return { gpu: false, whyNoGpu: `TensorFlow found none, or not ${cudaVersions}` };
  const gpuFault = tryOut("the CUDA GPU");
  return gpuFault ? { fault: gpuFault } : { gpu: true };
}

/** TensorFlow sees the first GPU only: it would put tensors on the last, and run ops on the first. */
export async function startNative(useGpu: boolean): Promise<Started> {
  if (typeof process === "undefined" || !process.versions?.node)
    return { fault: "this is not Node.js" };
  const given = process.env.CUDA_VISIBLE_DEVICES;
  process.env.CUDA_VISIBLE_DEVICES =
    useGpu && !hidesAllGpus() ? (given ?? "0").split(",")[0] : "-1";
  try {
    return await start();
  } finally {
    // The processes that we start make their own choice.
    if (given === undefined) delete process.env.CUDA_VISIBLE_DEVICES;
    else process.env.CUDA_VISIBLE_DEVICES = given;
  }
}
